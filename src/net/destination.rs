//! Where a channel is pushed to, as users write it.

use super::endpoint::{Endpoint, EndpointError, layered_endpoint};
use super::rtmp_url::{RtmpUrl, RtmpUrlError};
use super::srt_url::{SrtUrl, SrtUrlError};
use std::fmt;
use std::str::FromStr;
use transport::rtp::Protocol;

const DATAGRAM_SCHEMES: [(&str, Protocol); 4] =
    [("udp", Protocol::Udp), ("rtp", Protocol::Rtp), ("rist", Protocol::Rist), ("layered", Protocol::Layered)];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DestinationUrl {
    Datagrams(DatagramUrl),
    Rtmp(RtmpUrl),
    /// It calls.
    Srt(SrtUrl),
}

/// A receiver that is sent to without a handshake.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DatagramUrl {
    pub protocol: Protocol,
    pub endpoint: Endpoint,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DestinationUrlError {
    #[error(
        "a push needs a udp://, rtp://, rist://, layered://, srt://, rtmp:// or rtmps:// URL with the receiver's address"
    )]
    NoReceiver,
    #[error(transparent)]
    Endpoint(#[from] EndpointError),
    #[error(transparent)]
    Rtmp(#[from] RtmpUrlError),
    #[error(transparent)]
    Srt(#[from] SrtUrlError),
    #[error("an srt:// push calls a listener; receivers that call can use srt_listen")]
    SrtListener,
}

impl DestinationUrl {
    pub fn datagrams(&self) -> Option<&DatagramUrl> {
        if let Self::Datagrams(url) = self { Some(url) } else { None }
    }

    /// Of its datagrams, if it is sent any without a handshake.
    pub fn protocol(&self) -> Option<Protocol> {
        self.datagrams().map(|url| url.protocol)
    }
}

impl DatagramUrl {
    pub fn scheme(&self) -> &'static str {
        DATAGRAM_SCHEMES.iter().find(|(_, protocol)| *protocol == self.protocol).map_or("", |(scheme, _)| scheme)
    }

    fn read(scheme: &str, rest: &str) -> Result<Self, DestinationUrlError> {
        let (_, protocol) =
            DATAGRAM_SCHEMES.into_iter().find(|(own, _)| *own == scheme).ok_or(DestinationUrlError::NoReceiver)?;
        let endpoint: Endpoint = if protocol == Protocol::Layered { layered_endpoint(rest)? } else { rest.parse()? };
        if endpoint.address.ip().is_unspecified() || endpoint.sender.is_some() {
            return Err(DestinationUrlError::NoReceiver);
        }
        Ok(Self { protocol, endpoint })
    }
}

impl FromStr for DestinationUrl {
    type Err = DestinationUrlError;

    fn from_str(text: &str) -> Result<Self, DestinationUrlError> {
        let (scheme, rest) = text.trim().split_once("://").ok_or(DestinationUrlError::NoReceiver)?;
        Ok(match &*scheme.to_ascii_lowercase() {
            scheme @ ("rtmp" | "rtmps") => Self::Rtmp(RtmpUrl::read(scheme == "rtmps", rest)?),
            "srt" => {
                let url: SrtUrl = rest.parse()?;
                url.calls().ok_or(DestinationUrlError::SrtListener)?;
                Self::Srt(url)
            }
            scheme => Self::Datagrams(DatagramUrl::read(scheme, rest)?),
        })
    }
}

impl fmt::Display for DatagramUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}://{}", self.scheme(), self.endpoint)
    }
}

impl fmt::Display for DestinationUrl {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Datagrams(url) => url.fmt(out),
            Self::Rtmp(url) => url.fmt(out),
            Self::Srt(url) => write!(out, "srt://{url}"),
        }
    }
}
