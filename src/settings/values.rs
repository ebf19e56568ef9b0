//! The kinds of value that settings have: how each reads, and how `avtd check` shows it.

use super::byte_count::ByteCount;
use super::names::Name;
use super::textual::{Textual, ValueError};
use crate::net::mqtt::Broker;
use crate::net::tls_client::Fingerprint;
use crate::net::{DestinationUrl, Headers};
use crate::source::SourceUrl;
use crate::source::rtsp::Transport;
use codecs::{Effort, Size};
use containers::Bitrate;
use ipnet::IpNet;
use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};
use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;
use subtle::ConstantTimeEq;
use transport::control::Law;
use transrate::budget::Weight;
use transrate::convert::{Scale, Sizing};
use transrate::duration::parse_duration;
use transrate::stages::KeyInterval;

const LONGEST_TIME: Duration = Duration::from_hours(24);
const LONGEST_TIMESHIFT: Duration = Duration::from_hours(24 * 90);
/// Of a picture, in samples.
const LONGEST_SIDE: usize = 16_384;
/// In bytes.
const LONGEST_TEXT: usize = 2048;
const LONGEST_TOPIC: usize = 256;
const LONGEST_TOKEN: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

/// The video that a push's receiver takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PushedCodec {
    H264,
    /// And H.264.
    Hevc,
}

/// Which of a multiplex's programmes become channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Programmes {
    All,
}

macro_rules! choice {
    ($type:ty: $($name:literal => $value:expr),+) => {
        impl Textual for $type {
            type Error = ValueError;

            fn read(text: &str) -> Result<Self, ValueError> {
                let names = &[$($name),+];
                let found = names.iter().position(|name| name.eq_ignore_ascii_case(text));
                found.map(|at| [$($value),+][at]).ok_or_else(|| ValueError::NotAChoice { text: text.into(), names })
            }

            fn show(&self) -> String {
                [$(($name, $value)),+].iter().filter(|(_, value)| value == self).map(|(name, _)| *name).collect()
            }
        }
    };
}

choice!(Law: "adaptive" => Law::Adaptive, "classic" => Law::Classic);
choice!(Effort: "fast" => Effort::Fast, "balanced" => Effort::Balanced, "best" => Effort::Best);
choice!(Transport: "auto" => Transport::Auto, "tcp" => Transport::Tcp, "udp" => Transport::Udp);
choice!(Sizing: "full" => Sizing::Fixed(Scale::Full), "half" => Sizing::Fixed(Scale::Half), "auto" => Sizing::Auto);
choice!(PushedCodec: "h264" => PushedCodec::H264, "hevc" => PushedCodec::Hevc);
choice!(Programmes: "all" => Programmes::All);
choice!(LogFormat: "text" => LogFormat::Text, "json" => LogFormat::Json);
choice!(tracing::Level: "error" => Self::ERROR, "warn" => Self::WARN, "info" => Self::INFO, "debug" => Self::DEBUG, "trace" => Self::TRACE);

impl Textual for Duration {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let time = parse_duration(text)?;
        if time <= LONGEST_TIME { Ok(time) } else { Err(ValueError::LongTime { text: text.into(), limit: "24 hours" }) }
    }

    fn show(&self) -> String {
        if self.subsec_nanos() == 0 { format!("{}s", self.as_secs()) } else { format!("{}ms", self.as_millis()) }
    }
}

/// How much of a channel is kept. Zero is none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Timeshift(pub Duration);

impl Textual for Timeshift {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let time = if text.eq_ignore_ascii_case("off") { Duration::ZERO } else { parse_duration(text)? };
        if time <= LONGEST_TIMESHIFT {
            Ok(Self(time))
        } else {
            Err(ValueError::LongTime { text: text.into(), limit: "90 days" })
        }
    }

    fn show(&self) -> String {
        self.0.show()
    }
}

/// For types that read and show themselves.
macro_rules! plain {
    ($($type:ty),+) => {$(
        impl Textual for $type {
            type Error = <Self as FromStr>::Err;

            fn read(text: &str) -> Result<Self, Self::Error> {
                text.parse()
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }
    )+};
}

plain!(
    Weight,
    Bitrate,
    ByteCount,
    SourceUrl,
    DestinationUrl,
    transport::rtp::Fec,
    Broker,
    Name,
    KeyInterval,
    Fingerprint
);

impl Textual for Size {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let side = |text: &str| text.trim().parse().ok().filter(|side| (1..=LONGEST_SIDE).contains(side));
        let sides = text.split_once(['x', 'X', '×']);
        let size = sides.and_then(|(width, height)| Some(Self { width: side(width)?, height: side(height)? }));
        size.ok_or_else(|| ValueError::NotASize(text.into()))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

/// The levels that all of another program's MQTT topics begin with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicPrefix(pub String);

impl Textual for TopicPrefix {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let text = text.trim_end_matches('/');
        if !(1..=LONGEST_TOPIC).contains(&text.len())
            || text.contains(|c: char| c.is_control() || matches!(c, '+' | '#'))
        {
            return Err(ValueError::NotATopic { limit: LONGEST_TOPIC });
        }
        Ok(Self(text.into()))
    }

    fn show(&self) -> String {
        self.0.clone()
    }
}

impl Textual for String {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        if text.len() <= LONGEST_TEXT { Ok(text.into()) } else { Err(ValueError::LongText { limit: LONGEST_TEXT }) }
    }

    fn show(&self) -> String {
        self.clone()
    }
}

impl Textual for SocketAddr {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let on = |host: &str, ip: Ipv4Addr| Some(Self::from((ip, text.strip_prefix(host)?.parse().ok()?)));
        let address = text.parse().ok().or(on("localhost:", Ipv4Addr::LOCALHOST)).or(on(":", Ipv4Addr::UNSPECIFIED));
        address.ok_or_else(|| ValueError::NotAnAddress(text.into()))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Textual for IpNet {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        text.parse().or(text.parse::<IpAddr>().map(Self::from)).map_err(|_| ValueError::NotARange(text.into()))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

/// A token. It never shows.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn of_bits(random: u128) -> Self {
        Self(format!("{random:032x}"))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Takes as long wherever the two differ.
    pub fn matches(&self, offered: &str) -> bool {
        self.0.as_bytes().ct_eq(offered.as_bytes()).into()
    }
}

impl Textual for Secret {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let is_sound = (1..=LONGEST_TOKEN).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ');
        if is_sound { Ok(Self(text.into())) } else { Err(ValueError::NotAToken { limit: LONGEST_TOKEN }) }
    }

    fn show(&self) -> String {
        "(hidden)".into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.show())
    }
}

/// A table of names and values in the file. The values never show.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HeaderTable(pub Headers);

impl HeaderTable {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Serialize for HeaderTable {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, _)| (name, "(hidden)")))
    }
}

impl<'de> Deserialize<'de> for HeaderTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a table, like {{ Referer = \"https://example.net/\" }}")]
        enum Written {
            Table(BTreeMap<String, String>),
            Lines(Vec<String>),
        }
        let pairs: Vec<_> = match Written::deserialize(deserializer)? {
            Written::Table(table) => table.into_iter().collect(),
            Written::Lines(lines) => {
                let pair = |line: &String| line.split_once(':').map(|(name, value)| (name.into(), value.into()));
                lines
                    .iter()
                    .map(pair)
                    .collect::<Option<_>>()
                    .ok_or(de::Error::custom("each header needs a colon after its name"))?
            }
        };
        let mut headers = Headers::default();
        pairs.iter().try_for_each(|(name, value)| headers.insert(name, value)).map_err(de::Error::custom)?;
        Ok(Self(headers))
    }
}
