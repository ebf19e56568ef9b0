//! XMLTV's times: `20260501201500 +0100`, or any beginning of that. With no zone they are in UTC.

use time::format_description::well_known::Rfc3339;
use time::{Date, OffsetDateTime, Time, UtcOffset};

/// The named ones that providers use, with their hours east of UTC.
const ZONES: [(&str, i8); 18] = [
    ("", 0),
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("BST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
];

fn offset(zone: &str) -> Option<UtcOffset> {
    if let Some(&(_, hours)) = ZONES.iter().find(|(name, _)| name.eq_ignore_ascii_case(zone)) {
        return UtcOffset::from_hms(hours, 0, 0).ok();
    }
    let digits = zone.replace(':', "");
    let number = i32::from(digits.parse::<i16>().ok()?);
    let minutes = if digits.len() <= "+01".len() { 60 * number } else { 60 * (number / 100) + number % 100 };
    UtcOffset::from_whole_seconds(60 * minutes).ok()
}

pub fn read_time(text: &str) -> Option<OffsetDateTime> {
    let (digits, zone) = text.split_at(text.find(|own: char| !own.is_ascii_digit()).unwrap_or(text.len()));
    let Some(year) = digits.get(..4).filter(|_| digits.len() >= "20260501".len()) else {
        return OffsetDateTime::parse(text, &Rfc3339).ok();
    };
    let pair = |at: usize| digits.get(at..at + 2).and_then(|own| own.parse::<u8>().ok()).unwrap_or(0);
    let date = Date::from_calendar_date(year.parse().ok()?, pair(4).try_into().ok()?, pair(6)).ok()?;
    let time = Time::from_hms(pair(8), pair(10), pair(12)).ok()?;
    Some(OffsetDateTime::new_in_offset(date, time, offset(zone.trim())?))
}

pub fn show_time(time: OffsetDateTime) -> String {
    let (year, month, day) = time.to_calendar_date();
    let (hour, minute, second) = time.to_hms();
    let east = time.offset().whole_minutes();
    let zone = format!("{}{:02}{:02}", if east < 0 { '-' } else { '+' }, east.abs() / 60, east.abs() % 60);
    format!("{year:04}{:02}{day:02}{hour:02}{minute:02}{second:02} {zone}", u8::from(month))
}
