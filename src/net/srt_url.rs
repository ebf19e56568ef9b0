//! An `srt://` URL, as ffmpeg and SRT's own tools write it. The passphrase and the stream id never show.

use super::endpoint::Endpoint;
use percent_encoding::percent_decode_str;
use std::fmt;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;
use transport::srt::{LONGEST_LATENCY, Options};

/// A bare latency from this number up is in microseconds, as in ffmpeg's URLs.
const LEAST_MICROSECONDS: u64 = 20_000;
const LONGEST_STREAM_ID: usize = 512;
/// Options of other programs that change nothing here, with no underscores.
const IGNORED: &str = "pktsize payloadsize transtype timeout connecttimeout conntimeo listentimeout rcvbuf sndbuf \
                       recvbuffersize sendbuffersize fc ffs maxbw inputbw oheadbw mss tlpktdrop nakreport \
                       tsbpd tsbpdmode lossmaxttl smoother congestion linger ipttl iptos enforcedencryption";

#[derive(Clone, PartialEq, Eq)]
enum Role {
    Caller { host: String, port: u16 },
    Listener(SocketAddr),
}

#[derive(Clone, PartialEq, Eq)]
pub struct SrtUrl {
    role: Role,
    pub passphrase: Option<String>,
    /// What a caller asks for, and the only one that a listener takes.
    pub stream_id: Option<String>,
    pub latency: Duration,
    /// Of a caller's key. A listener takes the caller's.
    pub key_bytes: usize,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SrtUrlError {
    #[error("expected srt://host:port, or srt://:port to listen")]
    Form,
    #[error("the port must be from 1 to 65535")]
    Port,
    #[error("a listener needs an IP address")]
    ListenerHost,
    #[error("a caller needs the listener's host")]
    CallerHost,
    #[error("mode is caller or listener")]
    Mode,
    #[error("latency is a time, like 200 or 200ms")]
    Latency,
    #[error("latency may be 10 s at most")]
    LongLatency,
    #[error("a passphrase is 10 to 79 bytes")]
    Passphrase,
    #[error("pbkeylen is 16, 24 or 32")]
    KeyLength,
    #[error("a streamid is at most {LONGEST_STREAM_ID} bytes")]
    LongStreamId,
    /// It may be the rest of a passphrase, so it is not quoted.
    #[error(
        "option {position} is not known; the URL takes mode, passphrase, pbkeylen, streamid and latency, with %26 for a & in them"
    )]
    UnknownOption { position: usize },
}

impl SrtUrl {
    pub const DEFAULT_LATENCY: Duration = Duration::from_millis(200);
    pub const PASSPHRASE_BYTES: RangeInclusive<usize> = 10..=79;

    pub fn options(&self) -> Options {
        Options { latency: self.latency, passphrase: self.passphrase.clone() }
    }

    pub fn calls(&self) -> Option<(&str, u16)> {
        if let Role::Caller { host, port } = &self.role { Some((host, *port)) } else { None }
    }

    pub fn listens_on(&self) -> Option<SocketAddr> {
        if let Role::Listener(address) = self.role { Some(address) } else { None }
    }
}

fn latency(text: &str) -> Result<Duration, SrtUrlError> {
    let time = match text.parse() {
        Ok(count @ LEAST_MICROSECONDS..) => Duration::from_micros(count),
        Ok(count) => Duration::from_millis(count),
        Err(_) => transrate::duration::parse_duration(text).map_err(|_| SrtUrlError::Latency)?,
    };
    if time <= LONGEST_LATENCY { Ok(time) } else { Err(SrtUrlError::LongLatency) }
}

fn role(place: &str, mode: Option<&str>) -> Result<Role, SrtUrlError> {
    let place = place.trim_end_matches('/').trim_start_matches('@');
    let (host, port) = place.rsplit_once(':').filter(|_| !place.contains(['@', '/'])).ok_or(SrtUrlError::Form)?;
    let port = port.parse().ok().filter(|&port| port > 0).ok_or(SrtUrlError::Port)?;
    let is_any = matches!(host, "" | "0.0.0.0" | "[::]");
    match mode.unwrap_or(if is_any { "listener" } else { "caller" }) {
        "listener" | "server" => {
            Ok(Role::Listener(place.parse::<Endpoint>().map_err(|_| SrtUrlError::ListenerHost)?.address))
        }
        "caller" | "client" if is_any || url::Host::parse(host).is_err() => Err(SrtUrlError::CallerHost),
        "caller" | "client" => Ok(Role::Caller { host: host.trim_matches(['[', ']']).into(), port }),
        _ => Err(SrtUrlError::Mode),
    }
}

/// `[host]:port[?options]`. A stream id may have a `#` in it, and a passphrase a `+`.
impl FromStr for SrtUrl {
    type Err = SrtUrlError;

    fn from_str(text: &str) -> Result<Self, SrtUrlError> {
        let (place, options) = text.split_once('?').unwrap_or((text, ""));
        let mut mode = None;
        let mut wanted = None;
        let mut address = Self {
            role: Role::Listener(([0; 4], 0).into()),
            passphrase: None,
            stream_id: None,
            latency: Self::DEFAULT_LATENCY,
            key_bytes: 16,
        };
        for (at, option) in (1..).zip(options.split('&').filter(|option| !option.is_empty())) {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let value = percent_decode_str(value).decode_utf8_lossy().into_owned();
            match &*name.trim().to_ascii_lowercase().replace('_', "") {
                "mode" => mode = Some(value.to_ascii_lowercase()),
                "latency" | "rcvlatency" | "peerlatency" | "tsbpddelay" => wanted = wanted.max(Some(latency(&value)?)),
                "pbkeylen" => match value.trim().parse() {
                    Ok(0 | -1) => {}
                    Ok(bytes @ (16 | 24 | 32)) => address.key_bytes = bytes as usize,
                    _ => return Err(SrtUrlError::KeyLength),
                },
                "passphrase" if value.is_empty() => {}
                "passphrase" if Self::PASSPHRASE_BYTES.contains(&value.len()) => address.passphrase = Some(value),
                "passphrase" => return Err(SrtUrlError::Passphrase),
                "streamid" | "srtstreamid" if value.len() <= LONGEST_STREAM_ID => {
                    address.stream_id = Some(value).filter(|id| !id.is_empty());
                }
                "streamid" | "srtstreamid" => return Err(SrtUrlError::LongStreamId),
                name if IGNORED.split(' ').any(|ignored| ignored == name) => {}
                _ => return Err(SrtUrlError::UnknownOption { position: at }),
            }
        }
        address.latency = wanted.unwrap_or(address.latency);
        address.role = role(place, mode.as_deref())?;
        Ok(address)
    }
}

impl fmt::Display for SrtUrl {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.role {
            Role::Caller { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Role::Caller { host, port } => write!(f, "{host}:{port}"),
            Role::Listener(address) => write!(f, "{address}?mode=listener"),
        }
    }
}

impl fmt::Debug for SrtUrl {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_read_as_ffmpeg_and_srts_tools_write_them() {
        for (text, shown, milliseconds) in [
            ("tv.example:9000", "tv.example:9000", 200),
            (":9000?latency=500", "0.0.0.0:9000?mode=listener", 500),
            ("127.0.0.1:9000/?Mode=Listener&latency=500000&pkt_size=1316", "127.0.0.1:9000?mode=listener", 500),
            ("[::1]:9000?latency=2s&pbkeylen=32", "[::1]:9000", 2000),
        ] {
            let address: SrtUrl = text.parse().unwrap();
            assert_eq!((&*address.to_string(), address.latency.as_millis()), (shown, milliseconds));
        }
        let address: SrtUrl = "host:1?streamid=#!::r=live/tv,m=request&passphrase=one+two%26three".parse().unwrap();
        assert_eq!(address.stream_id.unwrap(), "#!::r=live/tv,m=request");
        assert_eq!(address.passphrase.unwrap(), "one+two&three");
        for text in ["host", "host:1?mode=rendezvous", ":1?mode=caller", "host:1?latency=11s", "host:1?mode=listener"] {
            assert!(text.parse::<SrtUrl>().is_err(), "{text}");
        }
    }
}
