//! When an account ends, as people write that.

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize, Serializer};
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::SystemTime;
use time::format_description::well_known::Rfc3339;
use time::{Date, Month, OffsetDateTime, Time, UtcOffset};
use toml::value::{Datetime, Offset};

/// From 2001 to 9999. A smaller number is most likely a year or a date, and a larger one milliseconds.
const UNIX_SECONDS: RangeInclusive<i64> = 1_000_000_000..=253_402_300_799;

/// In Unix seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry(i64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is not a date or a time; write it like 2027-05-31 or 2027-05-31T18:00:00+02:00")]
pub struct ExpiryError;

impl Expiry {
    pub fn has_passed(self, now: SystemTime) -> bool {
        OffsetDateTime::from(now).unix_timestamp() >= self.0
    }

    /// A date alone lasts to its end. Without an offset, it is in UTC.
    fn of_datetime(written: Datetime) -> Option<Self> {
        let date = written.date?;
        let date = Date::from_calendar_date(date.year.into(), Month::try_from(date.month).ok()?, date.day).ok()?;
        let time = match written.time {
            Some(time) => Time::from_hms(time.hour, time.minute, time.second.unwrap_or(0).min(59)),
            None => Time::from_hms(23, 59, 59),
        };
        let offset = match written.offset {
            Some(Offset::Custom { minutes }) => UtcOffset::from_whole_seconds(60 * i32::from(minutes)).ok()?,
            Some(Offset::Z) | None => UtcOffset::UTC,
        };
        let seconds = OffsetDateTime::new_in_offset(date, time.ok()?, offset).unix_timestamp();
        Some(Self(seconds.clamp(0, *UNIX_SECONDS.end())))
    }
}

impl FromStr for Expiry {
    type Err = ExpiryError;

    fn from_str(text: &str) -> Result<Self, ExpiryError> {
        let text = text.trim().to_ascii_uppercase();
        let expiry = match text.parse() {
            Ok(seconds) => UNIX_SECONDS.contains(&seconds).then_some(Self(seconds)),
            Err(_) => text.trim_end_matches("UTC").trim_end().parse().ok().and_then(Self::of_datetime),
        };
        expiry.ok_or(ExpiryError)
    }
}

/// As RFC 3339.
impl fmt::Display for Expiry {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let time = OffsetDateTime::from_unix_timestamp(self.0).map_err(|_| fmt::Error)?;
        out.write_str(&time.format(&Rfc3339).map_err(|_| fmt::Error)?)
    }
}

impl Serialize for Expiry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Expiry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a date or a time, like 2027-05-31")]
        enum Written {
            Text(String),
            Seconds(f64),
            Toml(Datetime),
        }
        let text = match Written::deserialize(deserializer)? {
            Written::Text(text) => text,
            Written::Seconds(seconds) => seconds.floor().to_string(),
            Written::Toml(datetime) => datetime.to_string(),
        };
        text.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(value: &str) -> Option<String> {
        let table: std::collections::HashMap<String, Expiry> = toml::from_str(&format!("at = {value}")).ok()?;
        Some(table["at"].to_string())
    }

    #[test]
    fn it_is_read_as_people_write_it() {
        for date in ["2027-05-31", "' 2027-05-31 '"] {
            assert_eq!(read(date).unwrap(), "2027-05-31T23:59:59Z");
        }
        let bare = ["2027-05-31T18:00:00+02:00", "2027-05-31 16:00:00", "1811779200"];
        for time in bare.into_iter().chain(["'2027-05-31 16:00 utc'", "'2027-05-31t16:00:00.250z'"]) {
            assert_eq!(read(time).unwrap(), "2027-05-31T16:00:00Z", "{time}");
        }
        assert_eq!(read("'9999-12-31T23:00:00-12:00'").unwrap(), "9999-12-31T23:59:59Z");
        for wrong in ["'2027-02-30'", "18:00:00", "20270531", "1811779200000", "'31/05/2027'", "true", "''"] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
