//! Where a stream comes from or goes to, as users write it. No message here repeats a URL: it may hold a password.

use super::rtp::{Port, Protocol};
use super::{rtsp, srt};
use percent_encoding::percent_decode_str;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;
use url::Url;

/// VLC's, for a URL that names none.
const DEFAULT_PORT: u16 = 1234;
/// Options of ffmpeg's URLs that change nothing here, and other relays' hints for a fast change of channel.
const IGNORED: [&str; 9] =
    ["pkt_size", "fifo_size", "overrun_nonfatal", "buffer_size", "reuse", "timeout", "reuse_socket", "fcc", "fcc-type"];
const OPTIONS: [&str; 6] = ["interface", "localaddr", "miface", "sources", "source", "buffer"];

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

#[derive(Clone, PartialEq, Eq)]
pub enum Locator {
    Udp(Endpoint),
    Rtp(Endpoint),
    Rist(Endpoint),
    Layered(Endpoint),
    Http(Url),
    /// Its scheme is `rtsp` or `satip`.
    Rtsp(Url),
    Srt(srt::Address),
    File(PathBuf),
}

/// A server that sources are pulled from. It may allow only one connection.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Server {
    host: String,
    port: u16,
}

impl Server {
    /// In lower case.
    pub fn host(&self) -> &str {
        &self.host
    }
}

impl Locator {
    pub fn protocol(&self) -> Protocol {
        match self {
            Self::Rtp(_) => Protocol::Rtp,
            Self::Rist(_) => Protocol::Rist,
            Self::Layered(_) => Protocol::Layered,
            _ => Protocol::Udp,
        }
    }

    pub fn endpoint(&self) -> Option<&Endpoint> {
        match self {
            Self::Udp(endpoint) | Self::Rtp(endpoint) | Self::Rist(endpoint) | Self::Layered(endpoint) => {
                Some(endpoint)
            }
            Self::Http(_) | Self::Rtsp(_) | Self::Srt(_) | Self::File(_) => None,
        }
    }

    /// Where it waits for others to send.
    pub fn listens_on(&self) -> Option<SocketAddr> {
        match self {
            Self::Srt(address) => address.listens_on(),
            _ => self.endpoint().map(|endpoint| endpoint.address),
        }
    }

    pub fn server(&self) -> Option<Server> {
        match self {
            Self::Http(url) | Self::Rtsp(url) => Some(Server {
                host: url.host_str()?.to_ascii_lowercase(),
                port: url.port_or_known_default().unwrap_or(rtsp::DEFAULT_PORT),
            }),
            Self::Srt(address) => address.calls().map(|(host, port)| Server { host: host.to_ascii_lowercase(), port }),
            Self::Udp(_) | Self::Rtp(_) | Self::Rist(_) | Self::Layered(_) | Self::File(_) => None,
        }
    }
}

/// Passwords are written as they are, with `#`, `/` or `?` in them.
pub(super) fn server_url(scheme: &str, rest: &str) -> Result<Url, String> {
    let as_written = Url::parse(&format!("{scheme}://{rest}"));
    let is_misread = as_written.as_ref().map_or(true, |url| {
        let has_at = |text: &str| text.contains('@');
        let may_be_user = scheme == "rtsp" && url.host_str().is_some_and(|host| !host.contains(['.', ':']));
        let first_part = url[url::Position::BeforePath..].trim_start_matches('/').split('/').next().unwrap_or_default();
        url.fragment().is_some_and(has_at) || (may_be_user && has_at(first_part))
    });
    let with_escapes = || {
        let (login, place) = rest.rsplit_once('@')?;
        let (user, password) = login.split_once(':')?;
        let password = password.replace('#', "%23").replace('/', "%2F").replace('?', "%3F");
        Url::parse(&format!("{scheme}://{user}:{password}@{place}")).ok()
    };
    match is_misread.then(with_escapes).flatten().map_or(as_written, Ok) {
        Ok(url) if url.host_str().is_none_or(str::is_empty) => Err("the URL names no server".into()),
        read => read.map_err(|fault| format!("the URL is not valid: {fault}")),
    }
}

impl FromStr for Locator {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let kinds = "udp://, rtp://, rist://, layered://, srt://, rtsp://, satip://, http://, https:// or file://";
        let (scheme, rest) = text.trim().split_once("://").ok_or(format!("a URL must begin with {kinds}"))?;
        match &*scheme.to_ascii_lowercase() {
            "udp" => rest.parse().map(Self::Udp),
            "rtp" => rest.parse().map(Self::Rtp),
            "rist" => rest.parse().map(Self::Rist),
            "layered" => layered_endpoint(rest).map(Self::Layered),
            "srt" => rest.parse().map(Self::Srt),
            scheme @ ("http" | "https") => server_url(scheme, rest).map(Self::Http),
            scheme @ ("rtsp" | "satip") => server_url(scheme, rest).map(Self::Rtsp),
            "file" if rest.is_empty() => Err("the URL names no file".into()),
            "file" => {
                // People write paths both as they are and with escapes.
                let path = rest.strip_prefix("localhost").filter(|path| path.starts_with('/')).unwrap_or(rest);
                let unescaped = PathBuf::from(&*percent_decode_str(path).decode_utf8_lossy());
                Ok(Self::File(Some(PathBuf::from(path)).filter(|path| path.exists()).unwrap_or(unescaped)))
            }
            other if other.chars().all(char::is_alphanumeric) => {
                Err(format!("{other}:// is not supported; use {kinds}"))
            }
            _ => Err(format!("a URL must begin with {kinds}")),
        }
    }
}

fn layered_endpoint(text: &str) -> Result<Endpoint, String> {
    const HIGHEST_PORT: u16 = u16::MAX - Port::Layers as u16;
    let endpoint = Some(text.parse::<Endpoint>()?).filter(|endpoint| endpoint.address.port() <= HIGHEST_PORT);
    endpoint.ok_or(format!("a layered link also uses the port 6 above its own, so that may be {HIGHEST_PORT} at most"))
}

fn host(text: &str) -> Result<IpAddr, String> {
    match text.trim_start_matches('[').trim_end_matches(']') {
        "" => Ok(Ipv4Addr::UNSPECIFIED.into()),
        name if name.eq_ignore_ascii_case("localhost") => Ok(Ipv4Addr::LOCALHOST.into()),
        text => text.parse().map_err(|_| {
            "expected [sender@]address:port with IP addresses, like @239.1.1.1:1234 or [ff15::1]:1234".into()
        }),
    }
}

impl Endpoint {
    pub fn takes_option(name: &str) -> bool {
        OPTIONS.iter().any(|option| option.eq_ignore_ascii_case(name))
    }
}

/// `[sender][@]address[:port][/][?options]`
impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (place, options) = text.split_once('?').unwrap_or((text, ""));
        let place = place.trim_end_matches('/');
        let (sender, place) = place.split_once('@').unwrap_or(("", place));
        let (address, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((address, _)) if address.contains(':') && !address.ends_with(']') => {
                return Err("an IPv6 address needs brackets, like [ff15::1]:1234".into());
            }
            Some((address, port)) => {
                (address, port.parse().ok().filter(|&port| port > 0).ok_or("the port must be from 1 to 65535")?)
            }
            None => (place, DEFAULT_PORT),
        };
        let sender = Some(sender).filter(|sender| !sender.is_empty()).map(host).transpose()?;
        let mut endpoint =
            Self { address: SocketAddr::new(host(address)?, port), sender, interface: None, buffer: None };
        for (key, value) in form_urlencoded::parse(options.as_bytes()) {
            match &*key.to_ascii_lowercase() {
                "interface" | "localaddr" | "miface" => endpoint.interface = Some(value.into()),
                "sources" | "source" => endpoint.sender = Some(host(&value)?),
                "buffer" => {
                    // RIST's own tools count milliseconds.
                    let time =
                        value.parse().map(Duration::from_millis).or_else(|_| crate::units::parse_duration(&value))?;
                    endpoint.buffer =
                        Some(Some(time).filter(|time| time.as_secs_f64() <= 10.0).ok_or("buffer may be 10 s at most")?);
                }
                key if IGNORED.contains(&key) => {}
                key => {
                    return Err(format!("{key:?} is not an option of this URL; it takes interface, source and buffer"));
                }
            }
        }
        if endpoint.sender.is_some_and(|sender| sender.is_ipv4() != endpoint.address.is_ipv4()) {
            return Err("the sender and the address must both be IPv4, or both IPv6".into());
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

/// Of a pulled source only the server shows: providers put credentials in the path and the query too.
impl fmt::Display for Locator {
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
        }
    }
}

impl fmt::Debug for Locator {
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
            assert_eq!(text.parse::<Locator>().unwrap().to_string(), meant);
        }
    }

    #[test]
    fn a_password_may_be_written_as_it_is() {
        for password in ["p@ss", "p#ss", "12#4", "p/ss?", "p%23ss", "p@s#1", "123/x", "#x", "1?x"] {
            let Ok(Locator::Rtsp(url)) = format!("RTSP://me:{password}@cam:8554/live?a=1").parse() else {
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
            assert!(!format!("{:?}", text.parse::<Locator>()).contains("secret"), "{text}");
        }
    }
}
