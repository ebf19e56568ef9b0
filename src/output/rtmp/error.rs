//! Why a push has ended. No message has any part of the URL's path or query.

use super::tagger::TaggerError;
use crate::channel::Unplayable;
use crate::net::tls_client::ConnectError;
use crate::resources::Refusal;
use std::io;
use transport::rtmp::RtmpError;

#[derive(Debug, thiserror::Error)]
pub enum PushError {
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Tls(#[from] ConnectError),
    #[error(transparent)]
    Protocol(#[from] RtmpError),
    #[error(transparent)]
    Tagger(#[from] TaggerError),
    #[error("the server did not take the stream within peer_timeout")]
    NoAnswer,
    #[error("the server closed the connection; if it always does, check the URL, its stream key and the codec")]
    Closed,
    #[error("the connection broke, or the server stopped reading")]
    Broken,
}
