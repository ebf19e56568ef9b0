//! Durations, read as people write them.

use std::time::Duration;

/// In characters. humantime panics on a sum of exactly 2^64 seconds, which takes more than this to write.
const LONGEST: usize = 24;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DurationError {
    #[error("a time has at most {LONGEST} characters; write it like 500ms, 5s or 2min")]
    TooLong,
    #[error("the M in {0:?} could be minutes or months; write min, or count in days, like 60d")]
    AmbiguousUnit(String),
    #[error("{0} has no unit; write it like {0}s, {0}min or {0}h")]
    NoUnit(String),
    #[error("{0:?} is not a time; write it like 500ms, 5s or 2min")]
    NotATime(String),
}

/// Reads `500ms`, `5 s`, `2min`, `1h 30min` or `2w`, in either letter case. Only zero needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration, DurationError> {
    let text = text.trim();
    if text.len() > LONGEST {
        return Err(DurationError::TooLong);
    } else if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
        return Err(DurationError::AmbiguousUnit(text.into()));
    }
    humantime::parse_duration(&text.to_lowercase()).map_err(|_| match text.parse::<f64>() {
        Ok(0.0..=f64::MAX) => DurationError::NoUnit(text.into()),
        _ => DurationError::NotATime(text.into()),
    })
}

/// The same, where a bare number counts seconds: a place in a file, or a time from now.
pub fn parse_seconds(text: &str) -> Result<Duration, DurationError> {
    // Programs write more decimals than a nanosecond has, which humantime refuses.
    let number = text.trim().strip_suffix('s').unwrap_or(text.trim());
    let seconds = number.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.map_or_else(|| parse_duration(text), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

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
        assert_eq!(parse_duration("24").unwrap_err().to_string(), "24 has no unit; write it like 24s, 24min or 24h");
        assert!(
            ["2M", "2 M", "1h 2M"].iter().all(|text| parse_duration(text).unwrap_err().to_string().contains("months"))
        );
        assert_eq!(parse_seconds("8.5"), Ok(Duration::from_millis(8500)));
    }
}
