//! Times by the wall clock, as requests give them.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};
use time::format_description::well_known::Rfc3339;
use time::{Date, Month, OffsetDateTime, Time};
use transrate::duration::parse_seconds;

/// Unix seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Moment(pub f64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a time; write Unix seconds, 2026-05-01T20:15:00Z, or -90s")]
pub struct MomentError {
    text: String,
}

impl Moment {
    /// A segment's name has room for no later one. It is in the year 2286.
    const LATEST: f64 = 9_999_999_999.0;
    /// Requests and file names each round times to the millisecond.
    const ROUNDING_SECONDS: f64 = 0.002;

    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64())
    }

    pub fn from_millis(millis: i64) -> Self {
        Self(millis as f64 / 1e3)
    }

    pub fn millis(self) -> i64 {
        (self.0 * 1e3).round() as i64
    }

    /// Of Unix time, rounded down.
    pub fn whole_seconds(self) -> i64 {
        self.millis().div_euclid(1000)
    }

    pub fn plus(self, seconds: f64) -> Self {
        Self(self.0 + seconds)
    }

    /// In seconds.
    pub fn since(self, earlier: Self) -> f64 {
        self.0 - earlier.0
    }

    /// It allows for rounding.
    pub fn has_reached(self, other: Self) -> bool {
        self.since(other) > -Self::ROUNDING_SECONDS
    }

    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    /// Reads Unix seconds, RFC 3339, or a time from `now` like `-90s`. A URL turns a bare `+` into a space.
    pub fn read(text: &str, now: Self) -> Result<Self, MomentError> {
        let fault = || MomentError { text: text.into() };
        let trimmed = text.trim();
        let moment = if trimmed.eq_ignore_ascii_case("now") {
            now
        } else if let Some(back) = trimmed.strip_prefix('-') {
            now.plus(-parse_seconds(back).map_err(|_| fault())?.as_secs_f64())
        } else if !trimmed.starts_with('+')
            && let Ok(seconds) = trimmed.parse()
        {
            Self(seconds)
        } else if let Ok(ahead) = parse_seconds(trimmed.trim_start_matches('+')) {
            now.plus(ahead.as_secs_f64())
        } else {
            Self::read_rfc_3339(trimmed).ok_or_else(fault)?
        };
        if (0.0..=Self::LATEST).contains(&moment.0) { Ok(moment) } else { Err(fault()) }
    }

    fn read_rfc_3339(text: &str) -> Option<Self> {
        let (date, rest) = text.split_at_checked("2026-05-01T".len())?;
        let mended = format!("{date}{}", rest.replace(' ', "+")).to_ascii_uppercase();
        Some(Self(OffsetDateTime::parse(&mended, &Rfc3339).ok()?.unix_timestamp_nanos() as f64 / 1e9))
    }

    /// Reads `YYYYMMDDhhmmss`, in UTC.
    pub fn read_digits(text: &str) -> Option<Self> {
        if text.len() != 14 || !text.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let pair = |at: usize| text[at..at + 2].parse::<u8>().ok();
        let date = Date::from_calendar_date(text[..4].parse().ok()?, Month::try_from(pair(4)?).ok()?, pair(6)?).ok()?;
        let time = Time::from_hms(pair(8)?, pair(10)?, pair(12)?).ok()?;
        Some(Self(OffsetDateTime::new_utc(date, time).unix_timestamp() as f64))
    }
}

/// As RFC 3339, to the millisecond.
impl fmt::Display for Moment {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let time = OffsetDateTime::from_unix_timestamp_nanos(i128::from(self.millis()) * 1_000_000);
        match time.ok().and_then(|time| time.format(&Rfc3339).ok()) {
            Some(text) => out.write_str(&text),
            None => write!(out, "{}", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Moment = Moment(1_777_666_500.0);

    #[test]
    fn every_way_to_write_a_time_reads_alike() {
        for text in [
            "1777666410",
            " 1777666410.000 ",
            "-90s",
            "-1.5 min",
            "-90",
            "2026-05-01T20:13:30Z",
            "2026-05-01t22:13:30+02:00",
            "2026-05-01 22:13:30 02:00",
        ] {
            assert_eq!(Moment::read(text, NOW), Ok(NOW.plus(-90.0)), "{text}");
        }
        for text in ["+5s", " 5s", "+5"] {
            assert_eq!(Moment::read(text, NOW), Ok(NOW.plus(5.0)), "{text}");
        }
        assert_eq!(Moment::read_digits("20260501201500"), Some(NOW));
        assert_eq!(NOW.plus(0.25).to_string(), "2026-05-01T20:15:00.25Z");
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in
            ["", "NaN", "inf", "1e300", "--5s", "-1e18", "2026-05-01T20:13:30", "2026-13-01T00:00:00Z", "ééééééé"]
        {
            assert!(Moment::read(text, NOW).is_err(), "{text}");
        }
        assert_eq!(Moment::read_digits("20260231000000"), None);
    }
}
