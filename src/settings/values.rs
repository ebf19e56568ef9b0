//! Settings that are written as text: how they read, and how `avtd check` shows them.

use crate::control::Law;
use crate::net::Locator;
use crate::units::{Bitrate, parse_duration};
use crate::video::Effort;
use ipnet::IpNet;
use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Deref;
use std::time::Duration;
use subtle::ConstantTimeEq;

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

choice!(Law: "adaptive" => Law::Adaptive, "classic" => Law::Classic);
choice!(Effort: "fast" => Effort::Fast, "balanced" => Effort::Balanced, "best" => Effort::Best);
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

plain!(Bitrate, Locator, crate::net::rtp::Fec);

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
