//! Settings that are written as text: how they read, and how `avtd check` shows them.

use super::byte_count::ByteCount;
use super::names::Name;
use crate::net::mqtt::Broker;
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
use std::ops::Deref;
use std::time::Duration;
use subtle::ConstantTimeEq;
use transport::control::Law;
use transrate::convert::{Scale, Sizing};
use transrate::duration::parse_duration;
use transrate::stages::KeyInterval;

pub trait Textual: Sized {
    fn read(text: &str) -> Result<Self, String>;
    fn show(&self) -> String;
}

/// A value that is a string in the file. A number is taken as its digits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Text<T>(pub T);

impl<T> Deref for Text<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Textual> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.show())
    }
}

impl<'de, T: Textual> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected one value, as text in quotes")]
        enum Scalar {
            Text(String),
            Whole(i64),
            Fraction(f64),
        }
        let text = match Scalar::deserialize(deserializer)? {
            Scalar::Text(text) => text,
            Scalar::Whole(number) => number.to_string(),
            Scalar::Fraction(number) => number.to_string(),
        };
        T::read(text.trim()).map(Self).map_err(de::Error::custom)
    }
}

/// The likeliest of `names` to have been meant, as the end of a sentence.
pub fn suggestion<'a>(text: &str, names: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let text = text.to_lowercase().replace('-', "_");
    let likeness = names.into_iter().map(|name| (strsim::jaro_winkler(&text, &name.to_lowercase()), name));
    likeness
        .filter(|(score, _)| *score > 0.78)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| format!("did you mean {name}?"))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

macro_rules! choice {
    ($type:ty: $($name:literal => $value:expr),+) => {
        impl Textual for $type {
            fn read(text: &str) -> Result<Self, String> {
                let (names, values) = ([$($name),+], [$($value),+]);
                names.iter().position(|name| name.eq_ignore_ascii_case(text)).map(|at| values[at]).ok_or_else(|| {
                    format!("{text:?} is not one of {}{}", names.join(", "), suggestion(text, names).map_or(String::new(), |hint| format!("; {hint}")))
                })
            }

            fn show(&self) -> String {
                [$(($name, $value)),+].iter().filter(|(_, value)| value == self).map(|(name, _)| *name).collect()
            }
        }
    };
}

impl Textual for KeyInterval {
    fn read(text: &str) -> Result<Self, String> {
        text.parse()
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

choice!(Law: "adaptive" => Law::Adaptive, "classic" => Law::Classic);
choice!(Effort: "fast" => Effort::Fast, "balanced" => Effort::Balanced, "best" => Effort::Best);
choice!(Transport: "auto" => Transport::Auto, "tcp" => Transport::Tcp, "udp" => Transport::Udp);
choice!(Sizing: "full" => Sizing::Fixed(Scale::Full), "half" => Sizing::Fixed(Scale::Half), "auto" => Sizing::Auto);
choice!(LogFormat: "text" => LogFormat::Text, "json" => LogFormat::Json);
choice!(tracing::Level: "error" => Self::ERROR, "warn" => Self::WARN, "info" => Self::INFO, "debug" => Self::DEBUG, "trace" => Self::TRACE);

impl Textual for Duration {
    fn read(text: &str) -> Result<Self, String> {
        let time = parse_duration(text)?;
        if time <= Self::from_hours(24) { Ok(time) } else { Err(format!("{text:?} is past the limit of 24 hours")) }
    }

    fn show(&self) -> String {
        if self.subsec_nanos() == 0 { format!("{}s", self.as_secs()) } else { format!("{}ms", self.as_millis()) }
    }
}

/// How much of a channel is kept. Zero is none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Timeshift(pub Duration);

impl Textual for Timeshift {
    fn read(text: &str) -> Result<Self, String> {
        let time = if text.eq_ignore_ascii_case("off") { Duration::ZERO } else { parse_duration(text)? };
        if time <= Duration::from_hours(24 * 90) {
            Ok(Self(time))
        } else {
            Err(format!("{text:?} is past the limit of 90 days"))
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
            fn read(text: &str) -> Result<Self, String> {
                text.parse()
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }
    )+};
}

plain!(Bitrate, ByteCount, SourceUrl, DestinationUrl, transport::rtp::Fec, Broker, Name);

impl Textual for Size {
    fn read(text: &str) -> Result<Self, String> {
        let side = |text: &str| text.trim().parse().ok().filter(|side| (1..=16_384).contains(side));
        let sides = text.split_once(['x', 'X', '×']);
        let size = sides.and_then(|(width, height)| Some(Self { width: side(width)?, height: side(height)? }));
        size.ok_or(format!("{text:?} is not a width and a height, like \"1280x720\""))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

/// The levels that all of another program's MQTT topics begin with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicPrefix(pub String);

impl Textual for TopicPrefix {
    fn read(text: &str) -> Result<Self, String> {
        const LONGEST: usize = 256;
        let text = text.trim_end_matches('/');
        if !(1..=LONGEST).contains(&text.len()) || text.contains(|c: char| c.is_control() || matches!(c, '+' | '#')) {
            return Err(format!("a topic is 1 to {LONGEST} bytes, without +, # or control characters"));
        }
        Ok(Self(text.into()))
    }

    fn show(&self) -> String {
        self.0.clone()
    }
}

impl Textual for String {
    fn read(text: &str) -> Result<Self, String> {
        if text.len() <= 2048 { Ok(text.into()) } else { Err("it is past the limit of 2048 bytes".into()) }
    }

    fn show(&self) -> String {
        self.clone()
    }
}

impl Textual for SocketAddr {
    fn read(text: &str) -> Result<Self, String> {
        let on = |host: &str, ip: Ipv4Addr| Some(Self::from((ip, text.strip_prefix(host)?.parse().ok()?)));
        let address = text.parse().ok().or(on("localhost:", Ipv4Addr::LOCALHOST)).or(on(":", Ipv4Addr::UNSPECIFIED));
        address.ok_or(format!("{text:?} is not an address and port; write it like 127.0.0.1:8040 or [::]:8040"))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Textual for IpNet {
    fn read(text: &str) -> Result<Self, String> {
        text.parse()
            .or(text.parse::<IpAddr>().map(Self::from))
            .map_err(|_| format!("{text:?} is not a range of addresses; write it like 239.0.0.0/8"))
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
    fn read(text: &str) -> Result<Self, String> {
        let is_sound =
            (1..=512).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ');
        if is_sound { Ok(Self(text.into())) } else { Err("a token is 1 to 512 ASCII characters on one line".into()) }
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
