//! Opens a session by whichever way works: over UDP if TCP fails, and without a track that is at fault.

use super::Transport;
use super::session::{Extra, OpenError, Session};
use crate::net::Failure;
use crate::source::SourceOptions;
use url::Url;

pub async fn open(url: &Url, options: &SourceOptions) -> Result<Session, Failure> {
    let transport = options.rtsp_transport;
    match open_by(url, options, transport == Transport::Udp).await {
        Err(OpenError { failure, is_of_transport: true, .. }) if transport == Transport::Auto => {
            let both = |second: OpenError| match second.failure {
                same if same == failure => same,
                other => Failure { cause: format!("over TCP, {failure}; over UDP, {other}"), ..other },
            };
            open_by(url, options, true).await.map_err(both)
        }
        opened => opened.map_err(|error| error.failure),
    }
}

/// A picture without sound or detections is better than none.
async fn open_by(url: &Url, options: &SourceOptions, is_udp: bool) -> Result<Session, OpenError> {
    let mut extras = vec![Extra::Sound];
    extras.extend(options.wants_detections.then_some(Extra::Metadata));
    loop {
        match Session::open(url, options, is_udp, &extras).await {
            Err(OpenError { suspect: Some(suspect), .. }) => extras.retain(|&extra| extra != suspect),
            opened => return opened,
        }
    }
}
