//! Durations, read as people write them.

use std::time::Duration;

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
