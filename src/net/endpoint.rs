//! A UDP address with its options, as VLC and ffmpeg write it in their URLs.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;
use transport::rtp::Port;
use transrate::duration::{DurationError, parse_duration};

/// VLC's, for a URL that names none.
const DEFAULT_PORT: u16 = 1234;
/// Options of ffmpeg's URLs that change nothing here, and other relays' hints for a fast change of channel.
const IGNORED: [&str; 9] =
    ["pkt_size", "fifo_size", "overrun_nonfatal", "buffer_size", "reuse", "timeout", "reuse_socket", "fcc", "fcc-type"];
const OPTIONS: [&str; 6] = ["interface", "localaddr", "miface", "sources", "source", "buffer"];
const LONGEST_BUFFER: Duration = Duration::from_secs(10);
const HIGHEST_LAYERED_PORT: u16 = u16::MAX - Port::Layers as u16;

/// A UDP address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub address: SocketAddr,
    /// The only sender to listen to.
    pub sender: Option<IpAddr>,
    /// A name, or one of its addresses.
    pub interface: Option<String>,
    /// How long a missing RTP packet is waited for.
    pub buffer: Option<Duration>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    #[error("expected [sender@]address:port with IP addresses, like @239.1.1.1:1234 or [ff15::1]:1234")]
    NotAnAddress,
    #[error("an IPv6 address needs brackets, like [ff15::1]:1234")]
    NoBrackets,
    #[error("the port must be from 1 to 65535")]
    Port,
    #[error("a layered link also uses the port 6 above its own, so that may be {HIGHEST_LAYERED_PORT} at most")]
    LayeredPort,
    #[error(transparent)]
    Buffer(#[from] DurationError),
    #[error("buffer may be 10 s at most")]
    LongBuffer,
    #[error("{0:?} is not an option of this URL; it takes interface, source and buffer")]
    UnknownOption(String),
    #[error("the sender and the address must both be IPv4, or both IPv6")]
    MixedFamilies,
}

pub fn layered_endpoint(text: &str) -> Result<Endpoint, EndpointError> {
    let endpoint: Endpoint = text.parse()?;
    if endpoint.address.port() <= HIGHEST_LAYERED_PORT { Ok(endpoint) } else { Err(EndpointError::LayeredPort) }
}

fn buffer(text: &str) -> Result<Duration, EndpointError> {
    // RIST's own tools count milliseconds.
    let time = text.parse().map(Duration::from_millis).or_else(|_| parse_duration(text))?;
    if time <= LONGEST_BUFFER { Ok(time) } else { Err(EndpointError::LongBuffer) }
}

fn host(text: &str) -> Result<IpAddr, EndpointError> {
    match text.trim_start_matches('[').trim_end_matches(']') {
        "" => Ok(Ipv4Addr::UNSPECIFIED.into()),
        name if name.eq_ignore_ascii_case("localhost") => Ok(Ipv4Addr::LOCALHOST.into()),
        text => text.parse().map_err(|_| EndpointError::NotAnAddress),
    }
}

impl Endpoint {
    pub fn takes_option(name: &str) -> bool {
        OPTIONS.iter().any(|option| option.eq_ignore_ascii_case(name))
    }
}

/// `[sender][@]address[:port][/][?options]`
impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let (place, options) = text.split_once('?').unwrap_or((text, ""));
        let place = place.trim_end_matches('/');
        let (sender, place) = place.split_once('@').unwrap_or(("", place));
        let (address, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((address, _)) if address.contains(':') && !address.ends_with(']') => {
                return Err(EndpointError::NoBrackets);
            }
            Some((address, port)) => (address, port.parse().ok().filter(|&port| port > 0).ok_or(EndpointError::Port)?),
            None => (place, DEFAULT_PORT),
        };
        let sender = Some(sender).filter(|sender| !sender.is_empty()).map(host).transpose()?;
        let mut endpoint =
            Self { address: SocketAddr::new(host(address)?, port), sender, interface: None, buffer: None };
        for (key, value) in form_urlencoded::parse(options.as_bytes()) {
            match &*key.to_ascii_lowercase() {
                "interface" | "localaddr" | "miface" => endpoint.interface = Some(value.into()),
                "sources" | "source" => endpoint.sender = Some(host(&value)?),
                "buffer" => endpoint.buffer = Some(buffer(&value)?),
                key if IGNORED.contains(&key) => {}
                key => return Err(EndpointError::UnknownOption(key.into())),
            }
        }
        if endpoint.sender.is_some_and(|sender| sender.is_ipv4() != endpoint.address.is_ipv4()) {
            return Err(EndpointError::MixedFamilies);
        }
        Ok(endpoint)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.sender {
            Some(IpAddr::V4(sender)) => write!(f, "{sender}@")?,
            Some(IpAddr::V6(sender)) => write!(f, "[{sender}]@")?,
            None => {}
        }
        let mut options = form_urlencoded::Serializer::new(String::new());
        options.extend_pairs(self.interface.iter().map(|name| ("interface", name)));
        options.extend_pairs(self.buffer.map(|time| ("buffer", format!("{}ms", time.as_millis()))));
        let options = options.finish();
        write!(f, "{}{}{options}", self.address, if options.is_empty() { "" } else { "?" })
    }
}
