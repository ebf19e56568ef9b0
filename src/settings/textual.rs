//! How a setting that is written as text is read and shown, and what can be wrong with it.

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};
use std::ops::Deref;
use transrate::duration::DurationError;

/// The Jaro-Winkler similarity above which a name is suggested.
const LEAST_LIKENESS: f64 = 0.78;

pub trait Textual: Sized {
    type Error: std::error::Error;

    fn read(text: &str) -> Result<Self, Self::Error>;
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
        .filter(|(score, _)| *score > LEAST_LIKENESS)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| format!("did you mean {name}?"))
}

/// The same after a semicolon, or nothing.
pub fn hint<'a>(text: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    suggestion(text, names).map_or(String::new(), |hint| format!("; {hint}"))
}

/// For the types that have no error of their own. Text that may be a secret is never kept in it.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ValueError {
    #[error("{text:?} is not one of {choices}{hint}", choices = .names.join(", "), hint = hint(.text, .names.iter().copied()))]
    NotAChoice { text: String, names: &'static [&'static str] },
    #[error(transparent)]
    NotATime(#[from] DurationError),
    #[error("{text:?} is past the limit of {limit}")]
    LongTime { text: String, limit: &'static str },
    #[error("it is past the limit of {limit} bytes")]
    LongText { limit: usize },
    #[error("{0:?} is not a width and a height, like \"1280x720\"")]
    NotASize(String),
    #[error("a topic is 1 to {limit} bytes, without +, # or control characters")]
    NotATopic { limit: usize },
    #[error("{0:?} is not an address and port; write it like 127.0.0.1:8040 or [::]:8040")]
    NotAnAddress(String),
    #[error("{0:?} is not one host's IP address; write it like 203.0.113.5, or with a port like 203.0.113.5:8040")]
    NotAHostAddress(String),
    #[error("{0:?} is not a range of addresses; write it like 239.0.0.0/8")]
    NotARange(String),
    #[error("a token is 1 to {limit} ASCII characters on one line")]
    NotAToken { limit: usize },
    #[error("{0:?} is not an origin; write it like https://example.net, or * for all")]
    NotAnOrigin(String),
    #[error("it names {count} guides; the limit is {limit}")]
    TooManyGuides { count: usize, limit: usize },
    #[error("it must be an http:// or https:// URL, like https://example.net/guide.xml")]
    NotAGuideUrl,
}
