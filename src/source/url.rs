//! Where a stream comes from, as users write it. No message here repeats a URL: it may hold a password.

use super::rtsp;
use crate::net::{Endpoint, EndpointError, ServerUrlError, SrtUrl, SrtUrlError, layered_endpoint, server_url};
use percent_encoding::percent_decode_str;
use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use transport::rtp::Protocol;
use url::Url;

const SCHEMES: &str =
    "udp://, rtp://, rist://, layered://, srt://, rtsp://, rtsps://, satip://, http://, https:// or file://";

#[derive(Clone, PartialEq, Eq)]
pub enum SourceUrl {
    Udp(Endpoint),
    Rtp(Endpoint),
    Rist(Endpoint),
    Layered(Endpoint),
    Http(Url),
    /// Its scheme is `rtsp`, `rtsps` or `satip`.
    Rtsp(Url),
    Srt(SrtUrl),
    File(PathBuf),
    /// Whoever comes with the channel's key, by any protocol.
    Publish,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SourceUrlError {
    #[error("a URL must begin with {SCHEMES}, or be publish:")]
    NoScheme,
    #[error("{0}:// is not supported; use {SCHEMES}")]
    UnknownScheme(String),
    #[error("RTMP is not pulled; have the encoder publish to a channel with source = \"publish:\"")]
    PulledRtmp,
    #[error("the URL names no file")]
    NoFile,
    #[error(transparent)]
    Endpoint(#[from] EndpointError),
    #[error(transparent)]
    Server(#[from] ServerUrlError),
    #[error(transparent)]
    Srt(#[from] SrtUrlError),
}

/// A server that sources are pulled from. It may allow only one connection.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Server {
    host: String,
    port: u16,
}

impl Server {
    fn new(host: &str, port: u16) -> Self {
        Self { host: host.to_ascii_lowercase(), port }
    }

    /// In lower case.
    pub fn host(&self) -> &str {
        &self.host
    }
}

impl SourceUrl {
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            _ => None,
        }
    }

    pub fn protocol(&self) -> Protocol {
        match self {
            Self::Rtp(_) => Protocol::Rtp,
            Self::Rist(_) => Protocol::Rist,
            Self::Layered(_) => Protocol::Layered,
            _ => Protocol::Udp,
        }
    }

    /// Whether its bytes may come faster than their clock.
    pub fn needs_pacing(&self) -> bool {
        match self {
            Self::Http(_) | Self::Srt(_) | Self::Publish => true,
            Self::Udp(_) | Self::Rtp(_) | Self::Rist(_) | Self::Layered(_) | Self::Rtsp(_) | Self::File(_) => false,
        }
    }

    /// Whether a new connection may begin with what the last one has had.
    pub fn may_replay(&self) -> bool {
        match self {
            Self::Http(_) | Self::Rtsp(_) | Self::Srt(_) => true,
            Self::Udp(_) | Self::Rtp(_) | Self::Rist(_) | Self::Layered(_) | Self::File(_) | Self::Publish => false,
        }
    }

    /// Whether it is most likely a camera or an encoder, whose viewers want no delay.
    pub fn is_camera(&self) -> bool {
        match self {
            Self::Rtsp(url) => url.scheme() != "satip",
            other => *other == Self::Publish,
        }
    }

    pub fn endpoint(&self) -> Option<&Endpoint> {
        match self {
            Self::Udp(endpoint) | Self::Rtp(endpoint) | Self::Rist(endpoint) | Self::Layered(endpoint) => {
                Some(endpoint)
            }
            Self::Http(_) | Self::Rtsp(_) | Self::Srt(_) | Self::File(_) | Self::Publish => None,
        }
    }

    /// Where it waits for others to send.
    pub fn listens_on(&self) -> Option<SocketAddr> {
        match self {
            Self::Srt(address) => address.listens_on(),
            _ => self.endpoint().map(|endpoint| endpoint.address),
        }
    }

    /// To tell one source from another, and never to be shown.
    pub fn with_secrets(&self) -> String {
        match self {
            Self::Http(url) | Self::Rtsp(url) => url.to_string(),
            other => other.to_string(),
        }
    }

    pub fn server(&self) -> Option<Server> {
        match self {
            Self::Http(url) => Some(Server::new(url.host_str()?, url.port_or_known_default()?)),
            Self::Rtsp(url) => Some(Server::new(url.host_str()?, rtsp::port_of(url))),
            Self::Srt(address) => address.calls().map(|(host, port)| Server::new(host, port)),
            Self::Udp(_) | Self::Rtp(_) | Self::Rist(_) | Self::Layered(_) | Self::File(_) | Self::Publish => None,
        }
    }
}

impl FromStr for SourceUrl {
    type Err = SourceUrlError;

    fn from_str(text: &str) -> Result<Self, SourceUrlError> {
        if text.trim().trim_end_matches('/').eq_ignore_ascii_case("publish:") {
            return Ok(Self::Publish);
        }
        let (scheme, rest) = text.trim().split_once("://").ok_or(SourceUrlError::NoScheme)?;
        match &*scheme.to_ascii_lowercase() {
            "udp" => Ok(Self::Udp(rest.parse()?)),
            "rtp" => Ok(Self::Rtp(rest.parse()?)),
            "rist" => Ok(Self::Rist(rest.parse()?)),
            "layered" => Ok(Self::Layered(layered_endpoint(rest)?)),
            "srt" => Ok(Self::Srt(rest.parse()?)),
            scheme @ ("http" | "https") => Ok(Self::Http(server_url(scheme, rest)?)),
            scheme @ ("rtsp" | "rtsps" | "satip") => Ok(Self::Rtsp(server_url(scheme, rest)?)),
            "file" if rest.is_empty() => Err(SourceUrlError::NoFile),
            "file" => {
                // People write paths both as they are and with escapes.
                let path = rest.strip_prefix("localhost").filter(|path| path.starts_with('/')).unwrap_or(rest);
                let unescaped = PathBuf::from(&*percent_decode_str(path).decode_utf8_lossy());
                Ok(Self::File(Some(PathBuf::from(path)).filter(|path| path.exists()).unwrap_or(unescaped)))
            }
            "rtmp" | "rtmps" => Err(SourceUrlError::PulledRtmp),
            other if other.chars().all(char::is_alphanumeric) => Err(SourceUrlError::UnknownScheme(other.into())),
            _ => Err(SourceUrlError::NoScheme),
        }
    }
}

/// Of a pulled source only the server shows: providers put credentials in the path and the query too.
impl fmt::Display for SourceUrl {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Udp(endpoint) => write!(f, "udp://{endpoint}"),
            Self::Rtp(endpoint) => write!(f, "rtp://{endpoint}"),
            Self::Rist(endpoint) => write!(f, "rist://{endpoint}"),
            Self::Layered(endpoint) => write!(f, "layered://{endpoint}"),
            Self::Http(url) => write!(f, "{}/...", url.origin().ascii_serialization()),
            Self::Rtsp(url) => {
                write!(f, "{}://{}/...", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPort])
            }
            Self::Srt(address) => write!(f, "srt://{address}"),
            Self::File(path) => write!(f, "file://{}", path.display()),
            Self::Publish => f.write_str("publish:"),
        }
    }
}

impl fmt::Debug for SourceUrl {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_read_as_vlc_and_ffmpeg_write_them() {
        for (text, meant) in [
            ("udp://@239.1.1.1:5000", "udp://239.1.1.1:5000"),
            (" UDP://@:5000/ ", "udp://0.0.0.0:5000"),
            ("rtp://10.0.0.1@232.1.1.1", "rtp://10.0.0.1@232.1.1.1:1234"),
            (
                "udp://232.1.1.1:5?sources=10.0.0.1&localaddr=10.0.0.2&fifo_size=9",
                "udp://10.0.0.1@232.1.1.1:5?interface=10.0.0.2",
            ),
            ("rtp://[fd00::1]@[ff35::1]:5000?buffer=200", "rtp://[fd00::1]@[ff35::1]:5000?buffer=200ms"),
            ("Layered://@:5000?buffer=80", "layered://0.0.0.0:5000?buffer=80ms"),
            ("file:///no/such%20file.ts", "file:///no/such file.ts"),
        ] {
            assert_eq!(text.parse::<SourceUrl>().unwrap().to_string(), meant);
        }
    }

    #[test]
    fn a_password_may_be_written_as_it_is() {
        for password in ["p@ss", "p#ss", "12#4", "p/ss?", "p%23ss", "p@s#1", "123/x", "#x", "1?x"] {
            let Ok(SourceUrl::Rtsp(url)) = format!("RTSP://me:{password}@cam:8554/live?a=1").parse() else {
                panic!("{password}")
            };
            assert_eq!(percent_decode_str(url.password().unwrap()).decode_utf8_lossy(), password.replace("%23", "#"));
            assert_eq!(&url[url::Position::BeforeHost..], "cam:8554/live?a=1");
        }
    }

    #[test]
    fn no_message_shows_a_password() {
        for text in [
            "http://me:secret@host/secret?secret",
            "http://me:secret@host:x/",
            "me:secret@host",
            "udp://me:secret@host:1",
            "ftp://me:secret@host",
            "rtsp://me:secret@host/secret?secret",
            "rtsp://me:1#secret@host/",
            "satip://host/?secret",
            "srt://host:1?passphrase=secret-secret&streamid=secret",
            "srt://host:1?passphrase=secret",
            "srt://host:1?passphrase=long-enough&secret",
            "srt://me:secret@host:1",
        ] {
            let shown = match text.parse::<SourceUrl>() {
                Ok(url) => format!("{url} {url:?}"),
                Err(fault) => format!("{fault} {fault:?}"),
            };
            assert!(!shown.contains("secret"), "{text}");
        }
    }

    #[test]
    fn a_server_has_its_schemes_port_unless_the_url_names_one() {
        for (text, port) in [
            ("rtsp://Cam/", 554),
            ("rtsps://cam/", 322),
            ("satip://cam/", 554),
            ("rtsps://cam:7441/", 7441),
            ("https://cam/", 443),
        ] {
            assert_eq!(text.parse::<SourceUrl>().unwrap().server(), Some(Server::new("cam", port)), "{text}");
        }
    }
}
