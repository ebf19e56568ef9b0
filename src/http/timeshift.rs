//! Time-shift: the options of a stream's URL, the route that steers an open stream, and what is recorded.

use super::Shared;
use super::guard::Audience;
use super::problem::{Problem, Segment};
use super::relay::relay;
use crate::bus::fleet::{self, Steering};
use crate::node::{Channel, Node, Unsteerable, Viewer};
use crate::pipeline::playback::{FASTEST, Order, Position, State as DeckState};
use crate::settings::Settings;
use crate::store::{Moment, Recording};
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use std::sync::Arc;
use std::time::Duration;

/// A time may be so many seconds outside the store, which is always a moment behind, and always losing its oldest part.
const LEEWAY: f64 = 2.0;
/// No clip ends more seconds from now.
const FURTHEST_END: f64 = 86_400.0;
const DAY_SECONDS: u64 = 86_400;
/// No time or speed has so many characters.
const LONGEST_VALUE: usize = 256;

/// What a stream's URL asks of the recording.
pub struct Shift {
    pub start: Option<Moment>,
    pub end: Option<Moment>,
    pub speed: f64,
}

fn bad(field: &str, fault: &str) -> Problem {
    Problem::in_field(StatusCode::BAD_REQUEST, field, fault)
}

fn read_speed(text: &str) -> Result<f64, Problem> {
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
fn check_stored(field: &str, time: Moment, recording: &Recording) -> Result<(), Problem> {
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
    pub fn of(request: &Parts, channel: &Channel, settings: &Settings) -> Result<Option<Self>, Problem> {
        let recording = channel.recording();
        let now = recording.as_ref().map_or(Moment::now(), |recording| recording.now());
        let mut shift = Self::read(request.uri.query().unwrap_or_default(), now)?;
        let Some(recording) = recording else {
            return if shift.needs_recording(now) { Err(Unsteerable::NotRecorded.into()) } else { Ok(None) };
        };
        if shift.start.is_none() && shift.end.is_none() && shift.speed >= 1.0 {
            return Ok(None);
        }
        let own = settings.channels.iter().find(|own| own.name == channel.settings.name);
        let days = catch_up_days(own.and_then(|own| settings.timeshift_of(own)).unwrap_or_default());
        shift.check(&recording, now, days)?;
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

impl From<Unsteerable> for Problem {
    fn from(why: Unsteerable) -> Self {
        let status = match why {
            Unsteerable::Unplayable(why) => return why.into(),
            Unsteerable::Refused(refusal) => return refusal.into(),
            Unsteerable::Unreadable(_) => StatusCode::RANGE_NOT_SATISFIABLE,
            Unsteerable::Undecodable => {
                return Self::in_field(StatusCode::UNPROCESSABLE_ENTITY, "speed", &why.to_string());
            }
            Unsteerable::NotRecorded => StatusCode::CONFLICT,
            Unsteerable::TooManyOrders => StatusCode::TOO_MANY_REQUESTS,
            Unsteerable::Stuck => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, why.to_string())
    }
}

/// What is left out stays as it is.
#[derive(serde::Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Steering)]
pub struct SteeringBody {
    /// Unix seconds, RFC 3339, a time from now like "-30s", or "live"
    position: Option<Value>,
    /// From -64 to 64. 0 pauses.
    #[schema(value_type = Option<f64>)]
    speed: Option<Value>,
}

impl SteeringBody {
    fn read(json: &[u8]) -> Result<Steering, Problem> {
        let malformed = |fault: String| {
            Problem::new(
                StatusCode::BAD_REQUEST,
                format!("the body is not an object with \"position\" or \"speed\" in JSON: {fault}"),
            )
        };
        let text = crate::text::decode(json).map_err(|fault| malformed(fault.to_string()))?;
        let object: serde_json::Map<_, _> =
            serde_json::from_str(&text).map_err(|fault| malformed(fault.to_string()))?;
        let steering: Self = serde_json::from_value(object.into()).map_err(|fault| malformed(fault.to_string()))?;
        let as_text = |value: Value| {
            let text = value.as_str().map_or_else(|| value.to_string(), String::from);
            text.trim().chars().take(LONGEST_VALUE).collect()
        };
        Ok(Steering { position: steering.position.map(as_text), speed: steering.speed.map(as_text) })
    }
}

fn order(steering: &Steering, recording: &Recording) -> Result<Order, Problem> {
    let position = match &steering.position {
        Some(text) if text.trim().eq_ignore_ascii_case("live") => Some(Position::Live),
        Some(text) => {
            let time = Moment::read(text, recording.now()).map_err(|fault| bad("position", &fault))?;
            check_stored("position", time, recording)?;
            Some(Position::At(time))
        }
        None => None,
    };
    Ok(Order { position, speed: steering.speed.as_deref().map(read_speed).transpose()? })
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct PlaybackState {
    /// Of the last picture that was made, in Unix seconds
    position: f64,
    speed: f64,
    live: bool,
    /// False while only key pictures are shown
    exact: bool,
}

/// To the millisecond.
fn unix_seconds(time: Moment) -> f64 {
    Moment::from_millis(time.millis()).0
}

impl From<DeckState> for PlaybackState {
    fn from(state: DeckState) -> Self {
        Self { position: unix_seconds(state.position), speed: state.speed, live: state.is_live, exact: state.is_exact }
    }
}

/// The newest, if a player has opened several.
fn viewer_with_key(node: &Node, key: &str) -> Result<Arc<Viewer>, Problem> {
    let focus = super::focus::of_key(node, key)?;
    let viewer = node.viewers().into_iter().rfind(|viewer| Arc::ptr_eq(&viewer.focus, &focus));
    viewer.ok_or(Problem::missing("open stream with that key"))
}

pub fn state(node: &Node, key: &str) -> Result<PlaybackState, Problem> {
    let viewer = viewer_with_key(node, key)?;
    let live = || DeckState::live(viewer.recording().map_or(Moment::now(), |recording| recording.now()));
    Ok(viewer.playback().map_or_else(live, |playback| playback.state()).into())
}

pub async fn steer(node: &Arc<Node>, key: &str, steering: &Steering) -> Result<PlaybackState, Problem> {
    let viewer = viewer_with_key(node, key)?;
    let recording = viewer.recording().ok_or(Unsteerable::NotRecorded)?;
    Ok(node.steer(&viewer, order(steering, &recording)?).await?.into())
}

/// Where a viewer's stream is
#[utoipa::path(get, path = "/api/v1/viewers/{key}/playback", tag = "viewers", params(("key" = String, Path)),
    responses((status = 200, body = PlaybackState), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn get_playback(State(node): Shared, Segment(key): Segment) -> Result<Response, Problem> {
    if node.may_be_elsewhere(&key) {
        return relay(&node, &key, fleet::Order::GetPlayback).await;
    }
    Ok(Json(state(&node, &key)?).into_response())
}

/// Seek, pause, or change the speed of a viewer's stream
#[utoipa::path(post, path = "/api/v1/viewers/{key}/playback", tag = "viewers", params(("key" = String, Path)), request_body = SteeringBody,
    responses((status = 200, body = PlaybackState), (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 503, body = Problem, content_type = "application/problem+json")))]
pub async fn post_playback(State(node): Shared, Segment(key): Segment, body: Body) -> Result<Response, Problem> {
    if node.may_be_elsewhere(&key) {
        let steering = SteeringBody::read(&super::focus::read(&node, body).await?)?;
        return relay(&node, &key, fleet::Order::Steer(steering)).await;
    }
    let viewer = viewer_with_key(&node, &key)?;
    let json = super::focus::read(&node, body).await?;
    super::focus::count_post(&node, &viewer.focus)?;
    viewer.recording().ok_or(Unsteerable::NotRecorded)?;
    Ok(Json(steer(&node, &key, &SteeringBody::read(&json)?).await?).into_response())
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct StoredSpan {
    /// In Unix seconds
    start: f64,
    end: f64,
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Stored {
    /// Oldest first
    spans: Vec<StoredSpan>,
    /// The present, by the node's clock
    now: f64,
    /// How long a picture lasts, if the channel is open and has video that plays at every speed
    frame_seconds: Option<f64>,
}

/// What is stored of a channel
#[utoipa::path(get, path = "/api/v1/channels/{name}/recording", tag = "viewers", security((), ("viewer" = [])), params(("name" = String, Path)),
    responses((status = 200, body = Stored), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn recording(_: Audience, State(node): Shared, Segment(name): Segment) -> Result<Json<Stored>, Problem> {
    let channel = node.channel(&name).ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let recording =
        channel.recording().ok_or(Problem::missing("recording of that channel; set store and timeshift"))?;
    let spans = recording.index().spans();
    Ok(Json(Stored {
        spans: spans
            .iter()
            .map(|span| StoredSpan { start: unix_seconds(span.start), end: unix_seconds(span.end) })
            .collect(),
        now: unix_seconds(recording.now()),
        frame_seconds: channel.timeline.last_entry().filter(|entry| entry.coded().is_some()).map(|entry| entry.seconds),
    }))
}
