//! What a connection reads and holds, on a node with one idle channel.

use super::*;
use crate::channel::{Channel, Owner};
use crate::metrics::Metrics;
use crate::resources::{Resources, Workers};
use crate::settings::ChannelSettings;
use crate::source::SourceUrl;
use futures_util::FutureExt;
use tokio::io::AsyncWriteExt;

async fn responder() -> (Responder, Arc<Channel>) {
    let metrics = Metrics::new().unwrap();
    let resources = Arc::new(Resources::new(Workers::start(1).unwrap(), &metrics).unwrap());
    let channels = Arc::new(Channels::new(resources.clone(), &metrics).unwrap());
    let settings = ChannelSettings { on_demand: true, ..ChannelSettings::new("tv", SourceUrl::File("/".into())) };
    let channel = channels.upsert(Owner::Settings, &settings, None).await.channel;
    // Nothing is to open its source.
    channel.stopped.cancel();
    let address = ([127, 0, 0, 1], 1).into();
    (Responder::new(channels, Arc::new(Viewers::new(resources, &metrics).unwrap()), address, address), channel)
}

/// Returns the status of the answer.
fn ask(responder: &mut Responder, method: &str) -> u16 {
    let request = format!("{method} rtsp://n/tv?format=ts RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n");
    let answer = String::from_utf8(responder.push(request.as_bytes()).unwrap()).unwrap();
    answer.split(' ').nth(1).unwrap().parse().unwrap()
}

#[tokio::test]
async fn nothing_is_read_behind_a_teardown_until_the_sending_ends_nor_behind_an_announce() {
    let (mut responder, _) = responder().await;
    assert_eq!(["SETUP", "PLAY"].map(|method| ask(&mut responder, method)), [200; 2]);
    let _play = responder.play.take().unwrap();
    assert_eq!(ask(&mut responder, "TEARDOWN"), 200);
    responder.push(b"ANNOUNCE ").unwrap();

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let (stream, _) = listener.accept().await.unwrap();
    client.write_all(b"more").await.unwrap();
    stream.readable().await.unwrap();
    let responder = Mutex::new(responder);
    let connection = Connection { stream, responder, unsent: Mutex::default(), patience: LINGER, lifetime: LINGER };
    assert_eq!(connection.receive().now_or_never(), None);
    assert_eq!(connection.responder.lock().end_sending(), Some(Vec::new()));
    assert_eq!(connection.receive().now_or_never(), None);
    assert_eq!(connection.responder.lock().take_unread(), b"ANNOUNCE ");
}

#[tokio::test]
async fn a_description_is_dropped_after_a_lifetime_and_at_a_refused_play() {
    let (mut responder, channel) = responder().await;
    let others = Arc::strong_count(&channel);
    let is_held = || Arc::strong_count(&channel) > others;
    let lifetime = SESSION_TIMEOUTS * *channel.resources().settings().peer_timeout;
    let began = Instant::now();
    assert_eq!(ask(&mut responder, "DESCRIBE"), 200);
    responder.expire(began + lifetime / 2);
    assert!(is_held());
    responder.expire(Instant::now() + lifetime);
    assert!(!is_held());
    assert_eq!(["DESCRIBE", "PLAY"].map(|method| ask(&mut responder, method)), [200, 455]);
    assert!(!is_held());
}
