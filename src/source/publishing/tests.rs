use super::*;
use crate::source::{Chunk, Source};
use futures_util::FutureExt;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::unconstrained;
use tokio_util::sync::CancellationToken;

async fn admit(inlet: &Inlet, patience: Duration) -> Publication {
    let options = PublisherOptions { patience, wants_detections: false, stopped: CancellationToken::new() };
    inlet.admit(options).await.unwrap()
}

/// Gives up at once if the publisher is held back.
fn is_taken(publication: &Publication, length: usize) -> bool {
    let sending = publication.send(Chunk { bytes: vec![0; length], ..Chunk::default() });
    unconstrained(sending).now_or_never().is_some_and(|outcome| outcome.is_ok())
}

#[tokio::test]
async fn a_publisher_is_held_back_by_its_chunks_or_by_their_bytes() {
    for (length, expected) in [(188, 32), (1 << 20, 4), (16 << 20, 1)] {
        let inlet = Arc::new(Inlet::default());
        let _source = PublishedSource::open(inlet.clone());
        let publication = admit(&inlet, Duration::from_secs(60)).await;
        assert_eq!((0..100).take_while(|_| is_taken(&publication, length)).count(), expected);
        publication.connection.receive().await.unwrap();
        assert!(is_taken(&publication, length));
    }
}

#[tokio::test]
async fn a_publisher_who_has_given_up_a_chunk_can_still_fall_silent() {
    let inlet = Arc::new(Inlet::default());
    let _source = PublishedSource::open(inlet.clone());
    let publication = admit(&inlet, Duration::from_millis(1)).await;
    while is_taken(&publication, 188) {}
    tokio::time::timeout(Duration::from_secs(60), publication.ended()).await.unwrap();
}

#[tokio::test]
async fn a_channel_that_opens_gets_nothing_from_before_a_gap() {
    let inlet = Arc::new(Inlet::default());
    let publication = admit(&inlet, Duration::from_secs(60)).await;
    assert!((0..100).all(|_| is_taken(&publication, 188)));
    let mut source = PublishedSource::open(inlet);
    assert!(unconstrained(source.read()).now_or_never().is_none());
    assert!(is_taken(&publication, 376));
    assert_eq!(source.read().await.unwrap().bytes.len(), 376);
}
