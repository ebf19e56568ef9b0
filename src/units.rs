//! Rates, sizes and times, read as people write them.

use bytesize::ByteSize;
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
        match text.parse() {
            Ok(ByteSize(bytes @ 1_000_000..=1_000_000_000_000_000_000)) => Ok(Self(bytes)),
            Ok(_) => Err(format!("the size {text:?} is outside 1MB to a million TB; write it like 50G")),
            Err(_) => Err(format!("{text:?} is not a size; write it like 500MB, 50G or 2TiB")),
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

/// Reads `500ms`, `5 s`, `2min`, `1h 30min` or `2w`, in either letter case. Only zero needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    // humantime panics on a sum of exactly 2^64 seconds, which takes more characters than this to write.
    const LONGEST: usize = 24;
    let text = text.trim();
    if text.len() > LONGEST {
        return Err(format!("a time has at most {LONGEST} characters; write it like 500ms, 5s or 2min"));
    } else if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err(format!("the M in {text:?} could be minutes or months; write min, or count in days, like 60d"));
    }
    humantime::parse_duration(&text.to_lowercase()).map_err(|_| match text.parse::<f64>() {
        Ok(0.0..=f64::MAX) => format!("{text} has no unit; write it like {text}s, {text}min or {text}h"),
        _ => format!("{text:?} is not a time; write it like 500ms, 5s or 2min"),
    })
}

/// The same, where a bare number counts seconds: a place in a file, or a time from now.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    // Programs write more decimals than a nanosecond has, which humantime refuses.
    let number = text.trim().strip_suffix('s').unwrap_or(text.trim());
    let seconds = number.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.map_or_else(|| parse_duration(text), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_may_have_any_number_of_decimals() {
        for text in ["0.30000000000000004", "0.30000000000000004s", "300ms"] {
            assert_eq!(parse_seconds(text), Ok(Duration::from_millis(300)), "{text}");
        }
    }

    #[test]
    fn sizes_read_as_people_write_them_and_show_as_they_read() {
        for (text, bytes) in
            [("50G", 50_000_000_000), (" 1.5 gb ", 1_500_000_000), ("2MiB", 2 << 20), ("3000001", 3_000_001)]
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
        for text in ["90s", " 90 Seconds ", "1.5 min", "1m30s", "90000MS"] {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        assert_eq!(parse_duration("2w"), Ok(Duration::from_hours(14 * 24)));
        assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
        for text in ["", "-1s", "soon", "1e300h", "18446744073709551615s1000ms"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_whose_unit_would_be_a_guess_is_refused() {
        assert_eq!(parse_duration("24"), Err("24 has no unit; write it like 24s, 24min or 24h".into()));
        assert!(["2M", "2 M", "1h 2M"].iter().all(|text| parse_duration(text).unwrap_err().contains("months")));
        assert_eq!(parse_seconds("8.5"), Ok(Duration::from_millis(8500)));
    }
}
