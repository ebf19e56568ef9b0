//! What an RTSP request is answered with.

use crate::channel::Unplayable;
use crate::resources::Refusal;
use crate::viewer::QueryError;
use rtsp_types::StatusCode;
use rtsp_types::headers::{self, HeaderName};

pub const METHODS: &str =
    "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, ANNOUNCE, RECORD, TEARDOWN, GET_PARAMETER, SET_PARAMETER";
/// Clients send the password of their URL only once they are asked for it.
const CHALLENGE: &str = "Basic realm=\"avtd\"";

/// An answer, without the `CSeq` and `Session` headers that all of them get.
pub struct Reply {
    pub status: StatusCode,
    /// In place of the status's usual phrase. Few players show more of an answer.
    pub reason: Option<&'static str>,
    pub headers: Vec<(HeaderName, String)>,
    pub body: String,
}

impl Reply {
    pub fn ok() -> Self {
        Self { status: StatusCode::Ok, reason: None, headers: Vec::new(), body: String::new() }
    }

    pub fn with_header(name: HeaderName, value: impl Into<String>) -> Self {
        Self { headers: vec![(name, value.into())], ..Self::ok() }
    }
}

/// The message is the body of the answer.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("this is not an RTSP request of at most 16 KiB")]
    Malformed,
    #[error("CSeq is missing")]
    NoSequenceNumber,
    #[error("this is RTSP 1.0")]
    Version,
    #[error("a live channel takes {METHODS}")]
    Method,
    #[error("expected rtsp://node/CHANNEL")]
    NoUrl,
    #[error("{field}: {0}", field = .0.field())]
    Query(QueryError),
    #[error("this node needs a viewer token, as ?token= or as the password")]
    NoToken,
    #[error("format: must be tracks or ts")]
    Format,
    #[error("there is no such track; DESCRIBE gives the URL of each")]
    UnknownTrack,
    #[error("there is no such channel")]
    UnknownChannel,
    #[error("RTSP is only live; /stream over HTTP plays recordings")]
    NotLive,
    #[error("a session belongs to the connection that set it up")]
    UnknownSession,
    #[error("SETUP comes first")]
    NotSetUp,
    #[error("this connection is already playing")]
    AlreadyPlaying,
    #[error("offer unicast RTP/AVP with a client_port from 1024 up, or RTP/AVP/TCP")]
    Transport,
    #[error("all tracks go by UDP, or all by TCP")]
    MixedTransports,
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
    #[error(transparent)]
    Socket(std::io::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl RequestError {
    fn status(&self) -> StatusCode {
        match self {
            Self::Malformed | Self::NoSequenceNumber | Self::NoUrl | Self::Query(_) | Self::Format => {
                StatusCode::BadRequest
            }
            Self::Version => StatusCode::RTSPVersionNotSupported,
            Self::Method => StatusCode::NotImplemented,
            Self::NoToken => StatusCode::Unauthorized,
            Self::UnknownChannel | Self::UnknownTrack => StatusCode::NotFound,
            Self::NotLive => StatusCode::InvalidRange,
            Self::UnknownSession => StatusCode::SessionNotFound,
            Self::NotSetUp | Self::AlreadyPlaying => StatusCode::MethodNotValidInThisState,
            Self::Transport | Self::MixedTransports => StatusCode::UnsupportedTransport,
            Self::Refused(Refusal::OverAccountRate(_) | Refusal::AccountBusy) => StatusCode::Forbidden,
            Self::Socket(_) | Self::Refused(_) | Self::Unplayable(Unplayable::Silent(_) | Unplayable::Refused(_)) => {
                StatusCode::ServiceUnavailable
            }
            Self::Unplayable(_) => StatusCode::UnsupportedMediaType,
        }
    }
}

impl From<RequestError> for Reply {
    fn from(fault: RequestError) -> Self {
        let mut reply = Self::with_header(headers::CONTENT_TYPE, "text/plain");
        match fault {
            RequestError::NoToken => reply.headers.push((headers::WWW_AUTHENTICATE, CHALLENGE.into())),
            RequestError::Unplayable(Unplayable::Silent(_)) => reply.reason = Some("Channel Has No Signal"),
            _ => {}
        }
        Self { status: fault.status(), body: format!("{fault}\r\n"), ..reply }
    }
}
