//! What a stream's URL asks of a recording: `start`, `end` and `speed`.

use super::playback::{FASTEST, Order, Position};
use super::store::{Moment, Recording};
use super::unsteerable::Unsteerable;
use crate::channel::Channel;
use crate::http::Problem;
use crate::settings::Settings;
use axum::http::StatusCode;
use axum::http::request::Parts;
use std::time::Duration;

/// A time may be so many seconds outside the store, which is always a moment behind, and always losing its oldest part.
const LEEWAY: f64 = 2.0;
/// No clip ends more seconds from now.
const FURTHEST_END: f64 = 86_400.0;
const DAY_SECONDS: u64 = 86_400;

/// What a stream's URL asks of the recording.
pub struct Shift {
    pub start: Option<Moment>,
    pub end: Option<Moment>,
    pub speed: f64,
}

pub fn bad(field: &str, fault: &(impl std::fmt::Display + ?Sized)) -> Problem {
    Problem::in_field(StatusCode::BAD_REQUEST, field, fault)
}

pub fn read_speed(text: &str) -> Result<f64, Problem> {
    let speed = text.trim().trim_end_matches(['x', 'X']).parse::<f64>().ok().filter(|speed| speed.abs() <= FASTEST);
    speed.ok_or_else(|| bad("speed", &format!("must be a number from -{FASTEST} to {FASTEST}, like 0.5 or -2")))
}

fn outside(field: &str, recording: &Recording) -> Problem {
    let fault = match recording.index().extent() {
        Some(stored) => {
            format!("nothing is stored of that time; the recording is from {} to {}", stored.start, stored.end)
        }
        None => "nothing is stored yet".into(),
    };
    Problem::in_field(StatusCode::RANGE_NOT_SATISFIABLE, field, &fault)
}

/// The present always counts as stored, since it is live.
pub fn check_stored(field: &str, time: Moment, recording: &Recording) -> Result<(), Problem> {
    let stored = recording.index().extent();
    let is_stored = stored.is_some_and(|stored| stored.start.plus(-LEEWAY) <= time && time <= stored.end.plus(LEEWAY));
    if is_stored || time.since(recording.now()).abs() <= LEEWAY { Ok(()) } else { Err(outside(field, recording)) }
}

/// How far back a playlist tells players that they may go. They count in whole days.
pub fn catch_up_days(kept: Duration) -> u64 {
    kept.as_secs().div_ceil(DAY_SECONDS).max(1)
}

/// Whether a query asks for anything but the present, with no end.
pub fn asks_for_recording(query: &str) -> bool {
    let now = Moment::now();
    Shift::read(query, now).map_or(true, |shift| shift.needs_recording(now))
}

/// For a route that has only the present, which must not be given in place of the past.
pub fn ensure_live(request: &Parts) -> Result<(), Problem> {
    if asks_for_recording(request.uri.query().unwrap_or_default()) {
        let detail =
            "this route is only live; /stream and /mp4 take start, end and speed, for a channel that is recorded";
        return Err(Problem::new(StatusCode::BAD_REQUEST, detail));
    }
    Ok(())
}

impl Shift {
    /// None for the live channel, with no end.
    pub fn of(
        request: &Parts,
        channel: &Channel,
        recording: Option<&Recording>,
        settings: &Settings,
    ) -> Result<Option<Self>, Problem> {
        let now = recording.map_or(Moment::now(), |recording| recording.now());
        let mut shift = Self::read(request.uri.query().unwrap_or_default(), now)?;
        let Some(recording) = recording else {
            return if shift.needs_recording(now) { Err(Unsteerable::NotRecorded.into()) } else { Ok(None) };
        };
        if shift.start.is_none() && shift.end.is_none() && shift.speed >= 1.0 {
            return Ok(None);
        }
        let own = settings.channels.iter().find(|own| own.name == channel.settings.name);
        let days = catch_up_days(own.and_then(|own| settings.timeshift_of(own)).unwrap_or_default());
        shift.check(recording, now, days)?;
        Ok(Some(shift))
    }

    fn needs_recording(&self, now: Moment) -> bool {
        self.start.is_some_and(|start| start.since(now).abs() > LEEWAY) || self.end.is_some() || self.speed < 1.0
    }

    fn read(query: &str, now: Moment) -> Result<Self, Problem> {
        let mut shift = Self { start: None, end: None, speed: 1.0 };
        for (name, value) in form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.trim().is_empty()) {
            let name = name.to_ascii_lowercase();
            let time = || Moment::read(&value, now).map_err(|fault| bad(&name, &fault));
            match name.as_str() {
                "start" if value.trim().eq_ignore_ascii_case("live") => shift.start = None,
                "start" | "utc" => shift.start = Some(time()?),
                "end" | "utcend" => shift.end = Some(time()?),
                "speed" => shift.speed = read_speed(&value)?,
                "playseek" => shift.read_playseek(value.trim())?,
                _ => {}
            }
        }
        Ok(shift)
    }

    fn read_playseek(&mut self, text: &str) -> Result<(), Problem> {
        let time = |digits| {
            Moment::read_digits(digits).ok_or(bad("playseek", "must be YYYYMMDDhhmmss-YYYYMMDDhhmmss, in UTC"))
        };
        let (start, end) = text.split_once('-').unwrap_or((text, ""));
        self.start = Some(time(start)?);
        self.end = (!end.is_empty()).then(|| time(end)).transpose()?;
        Ok(())
    }

    fn check(&mut self, recording: &Recording, now: Moment, catch_up_days: u64) -> Result<(), Problem> {
        // A clip that is played backwards may be named from either end.
        if self.speed < 0.0 && self.start.zip(self.end).is_some_and(|(start, end)| start < end) {
            std::mem::swap(&mut self.start, &mut self.end);
        }
        let start = self.start.unwrap_or(now);
        // A player asks for a programme's start, which may lie up to a day before the window that it was told of.
        let is_announced = now.since(start) <= ((catch_up_days + 1) * DAY_SECONDS) as f64;
        let is_before_oldest = recording.index().extent().is_some_and(|stored| start < stored.start);
        if !(is_announced && is_before_oldest) {
            check_stored("start", start, recording)?;
        }
        let Some(end) = self.end else { return Ok(()) };
        if self.speed >= 0.0 && end <= start {
            return Err(bad("end", "must be after the start"));
        } else if end.since(now) > FURTHEST_END {
            return Err(bad("end", "must be within 24 hours from now"));
        }
        let (first, last) = if start < end { (start, end) } else { (end, start) };
        let has_footage = recording.index().spans().iter().any(|span| span.start < last && first < span.end);
        if has_footage || last > now { Ok(()) } else { Err(outside("start", recording)) }
    }

    pub fn order(&self) -> Order {
        Order { position: Some(self.start.map_or(Position::Live, Position::At)), speed: Some(self.speed) }
    }
}
