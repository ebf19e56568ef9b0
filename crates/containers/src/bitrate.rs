//! A rate in bits a second, read as people write it.

use std::fmt;
use std::str::FromStr;

/// Bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Bitrate(pub f64);

impl Bitrate {
    /// The range that a user may ask for.
    const LOWEST: Self = Self(1e3);
    const HIGHEST: Self = Self(1e10);

    pub fn of(bytes: usize, seconds: f64) -> Self {
        Self(8.0 * bytes as f64 / seconds)
    }

    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

/// Each has the text that was read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BitrateError {
    #[error("{0:?} is not a rate; write it like 2.5M or 800 kbit/s")]
    NotARate(String),
    #[error("{0:?} counts bytes; give the rate in bits, like 2.5M or 800 kbit/s")]
    InBytes(String),
    #[error("the rate {0:?} is outside {min} to {max}; write it like 2.5M or 800k", min = Bitrate::LOWEST, max = Bitrate::HIGHEST)]
    OutOfRange(String),
}

/// Splits `2.5 Mb/s` into 2.5 and `Mb/s`.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    let value: f64 = number.trim().replace('_', "").parse().ok()?;
    (value.is_finite() && value >= 0.0).then_some((value, &text[number.len()..]))
}

impl FromStr for Bitrate {
    type Err = BitrateError;

    fn from_str(text: &str) -> Result<Self, BitrateError> {
        let fault = || BitrateError::NotARate(text.into());
        let (value, unit) = number_and_unit(text).ok_or_else(fault)?;
        if unit.ends_with("B/s") && unit.len() <= 4 {
            return Err(BitrateError::InBytes(text.into()));
        }
        let unit = unit.to_ascii_lowercase();
        let (scale, rest) = match unit.as_bytes().first() {
            Some(b'k') => (1e3, &unit[1..]),
            Some(b'm') => (1e6, &unit[1..]),
            Some(b'g') => (1e9, &unit[1..]),
            _ => (1.0, &unit[..]),
        };
        if !["", "b", "bit", "bits", "b/s", "bit/s", "bits/s", "bps"].contains(&rest) {
            return Err(fault());
        }
        let rate = Self(value * scale);
        if rate < Self::LOWEST || rate > Self::HIGHEST {
            return Err(BitrateError::OutOfRange(text.into()));
        }
        Ok(rate)
    }
}

impl fmt::Display for Bitrate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let scales = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
        let (scale, prefix) = scales.into_iter().find(|&(scale, _)| self.0 >= scale).unwrap_or((1.0, ""));
        write!(f, "{} {prefix}bit/s", (self.0 / scale * 1e3).round() / 1e3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_people_write_them() {
        for text in ["2.5M", "2500k", " 2500 kbit/s ", "2.5 Mb/s", "2.5mbps", "2500000", "2.5e6", "2_500_000"] {
            assert_eq!(text.parse(), Ok(Bitrate(2.5e6)), "{text}");
        }
        for text in ["", "M", "-1M", "0", "nan", "inf", "3", "2 MB/s", "2 miles", "1e30", "2,5M", "2é"] {
            assert!(text.parse::<Bitrate>().is_err(), "{text}");
        }
    }
}
