//! What an RTSP request is answered with.

use crate::resources::Refusal;
use crate::viewer::QueryError;
use rtsp_types::StatusCode;
use rtsp_types::headers::{self, HeaderName};

pub const METHODS: &str =
    "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, ANNOUNCE, RECORD, TEARDOWN, GET_PARAMETER, SET_PARAMETER";

/// An answer, without the `CSeq` and `Session` headers that all of them get.
pub struct Reply {
    pub status: StatusCode,
    pub header: Option<(HeaderName, String)>,
    pub body: String,
}

impl Reply {
    pub fn ok() -> Self {
        Self { status: StatusCode::Ok, header: None, body: String::new() }
    }

    pub fn with_header(name: HeaderName, value: impl Into<String>) -> Self {
        Self { header: Some((name, value.into())), ..Self::ok() }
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
    #[error("this node needs a viewer token, as ?token=")]
    NoToken,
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
    #[error(transparent)]
    Socket(std::io::Error),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl RequestError {
    fn status(&self) -> StatusCode {
        match self {
            Self::Malformed
            | Self::NoSequenceNumber
            | Self::NoUrl
            | Self::Query(_)
            | Self::Refused(Refusal::CappedMultiplex) => StatusCode::BadRequest,
            Self::Version => StatusCode::RTSPVersionNotSupported,
            Self::Method => StatusCode::NotImplemented,
            Self::NoToken => StatusCode::Unauthorized,
            Self::UnknownChannel => StatusCode::NotFound,
            Self::NotLive => StatusCode::InvalidRange,
            Self::UnknownSession => StatusCode::SessionNotFound,
            Self::NotSetUp | Self::AlreadyPlaying => StatusCode::MethodNotValidInThisState,
            Self::Transport => StatusCode::UnsupportedTransport,
            Self::Socket(_) | Self::Refused(_) => StatusCode::ServiceUnavailable,
        }
    }
}

impl From<RequestError> for Reply {
    fn from(fault: RequestError) -> Self {
        let plain = Self::with_header(headers::CONTENT_TYPE, "text/plain");
        Self { status: fault.status(), body: format!("{fault}\r\n"), ..plain }
    }
}
