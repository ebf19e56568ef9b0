//! Rates and times, read as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// Bits a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Bitrate(pub f64);

impl Bitrate {
    /// The range that a user may ask for.
    pub const LIMITS: [Self; 2] = [Self(1e3), Self(1e10)];

    pub fn of(bytes: usize, seconds: f64) -> Self {
        Self(8.0 * bytes as f64 / seconds)
    }

    pub fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

/// Splits `2.5 Mb/s` into 2.5 and `Mb/s`.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    let value: f64 = number.trim().replace('_', "").parse().ok()?;
    (value.is_finite() && value >= 0.0).then_some((value, &text[number.len()..]))
}

impl FromStr for Bitrate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fault = || format!("{text:?} is not a rate; write it like 2.5M or 800 kbit/s");
        let (value, unit) = number_and_unit(text).ok_or_else(fault)?;
        if unit.ends_with("B/s") && unit.len() <= 4 {
            return Err(format!("{text:?} counts bytes; give the rate in bits, like 2.5M or 800 kbit/s"));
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
        let ([least, most], rate) = (Self::LIMITS, Self(value * scale));
        if rate < least || rate > most {
            return Err(format!("the rate {text:?} is outside {least} to {most}; write it like 2.5M or 800k"));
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteCount(pub u64);

impl FromStr for ByteCount {
    type Err = String;

    /// Reads `50G`, `500 MB` or `2TiB`. A bare number counts bytes.
    fn from_str(text: &str) -> Result<Self, String> {
        let fault = || format!("{text:?} is not a size; write it like 500MB, 50G or 2TiB");
        let (value, unit) = number_and_unit(text).ok_or_else(fault)?;
        let unit = unit.to_ascii_lowercase();
        let unit = unit.strip_suffix('b').unwrap_or(&unit);
        let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
        let power = ["", "k", "m", "g", "t"].iter().position(|own| *own == prefix).ok_or_else(fault)?;
        match value * base.powi(power as i32) {
            bytes @ 1e6..=1e18 => Ok(Self(bytes as u64)),
            _ => Err(format!("the size {text:?} is outside 1MB to a million TB; write it like 50G")),
        }
    }
}

impl fmt::Display for ByteCount {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let scales = [(1_000_000_000, "GB"), (1_000_000, "MB")];
        let (scale, unit) = scales.into_iter().find(|(scale, _)| self.0.is_multiple_of(*scale)).unwrap_or((1, "B"));
        write!(f, "{}{unit}", self.0 / scale)
    }
}

/// Reads `500ms`, `5 s`, `2min` or `1h`. A bare number counts seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let fault = || format!("{text:?} is not a time; write it like 500ms, 5s or 2min");
    let (value, unit) = number_and_unit(text).ok_or_else(fault)?;
    let scale = match &*unit.to_ascii_lowercase() {
        "ms" | "msec" => 1e-3,
        "" | "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return Err(fault()),
    };
    Duration::try_from_secs_f64(value * scale).map_err(|_| fault())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them_and_show_as_they_read() {
        for (text, bytes) in
            [("50G", 50_000_000_000), (" 1.5 gb ", 1_500_000_000), ("2MiB", 2 << 20), ("3_000_001", 3_000_001)]
        {
            assert_eq!(text.parse(), Ok(ByteCount(bytes)));
            assert_eq!(ByteCount(bytes).to_string().parse(), Ok(ByteCount(bytes)));
        }
        assert!(["", "50", "-1G", "5 acres", "1e30T"].iter().all(|text| text.parse::<ByteCount>().is_err()));
    }

    #[test]
    fn rates_read_as_people_write_them() {
        for text in ["2.5M", "2500k", " 2500 kbit/s ", "2.5 Mb/s", "2.5mbps", "2500000", "2.5e6", "2_500_000"] {
            assert_eq!(text.parse(), Ok(Bitrate(2.5e6)), "{text}");
        }
        for text in ["", "M", "-1M", "0", "nan", "inf", "3", "2 MB/s", "2 miles", "1e30", "2,5M", "2é"] {
            assert!(text.parse::<Bitrate>().is_err(), "{text}");
        }
    }

    #[test]
    fn times_read_as_people_write_them() {
        for text in ["90", "90s", "1.5 min", "90000MS"] {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        assert!(["", "-1s", "soon", "1e300h"].iter().all(|text| parse_duration(text).is_err()));
    }
}
