//! An `rtmp://` or `rtmps://` URL. Its path and its query hold the stream key, so only its server shows.

use super::server_url::{ServerUrlError, server_url};
use std::fmt;
use url::Url;

#[derive(Clone, PartialEq, Eq)]
pub struct RtmpUrl(Url);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RtmpUrlError {
    #[error(transparent)]
    Server(#[from] ServerUrlError),
}

impl RtmpUrl {
    /// `rest` is what follows `://`.
    pub fn read(is_tls: bool, rest: &str) -> Result<Self, RtmpUrlError> {
        Ok(Self(server_url(if is_tls { "rtmps" } else { "rtmp" }, rest)?))
    }

    pub fn is_tls(&self) -> bool {
        self.0.scheme() == "rtmps"
    }
}

impl fmt::Display for RtmpUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}://{}/...", self.0.scheme(), &self.0[url::Position::BeforeHost..url::Position::AfterPort])
    }
}

impl fmt::Debug for RtmpUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
