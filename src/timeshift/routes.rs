//! The routes that steer an open stream, and say what is recorded.

use super::Timeshift;
use super::ageing::AgeingState;
use super::playback::{Order, PlayoutState, Position};
use super::shift::{bad, check_stored, read_speed};
use super::store::{Moment, Recording};
use super::unsteerable::Unsteerable;
use crate::channel::Channels;
use crate::fleet::Fleet;
use crate::fleet::protocol::{self, Steering};
use crate::http::{Audience, Problem, Segment, count_post, read_body, viewers_with_key};
use crate::resources::Resources;
use crate::viewer::{Viewer, Viewers};
use axum::Json;
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// No time or speed has so many characters.
const LONGEST_VALUE: usize = 256;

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
        let malformed = |fault: &dyn std::fmt::Display| {
            Problem::new(
                StatusCode::BAD_REQUEST,
                format!("the body is not an object with \"position\" or \"speed\" in JSON: {fault}"),
            )
        };
        let text = crate::text::decode(json).map_err(|fault| malformed(&fault))?;
        let object: serde_json::Map<_, _> = serde_json::from_str(&text).map_err(|fault| malformed(&fault))?;
        let steering: Self = serde_json::from_value(object.into()).map_err(|fault| malformed(&fault))?;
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

impl From<PlayoutState> for PlaybackState {
    fn from(state: PlayoutState) -> Self {
        Self { position: unix_seconds(state.position), speed: state.speed, live: state.is_live, exact: state.is_exact }
    }
}

/// The newest, if a player has opened several.
fn viewer_with_key(viewers: &Viewers, key: &str) -> Result<Arc<Viewer>, Problem> {
    viewers_with_key(viewers, key)?.pop().ok_or(Problem::missing("open stream with that key"))
}

pub fn playback_state(viewers: &Viewers, timeshift: &Timeshift, key: &str) -> Result<PlaybackState, Problem> {
    let viewer = viewer_with_key(viewers, key)?;
    let now = || timeshift.recording_of(&viewer.channel).map_or(Moment::now(), |recording| recording.now());
    Ok(timeshift.playback_of(&viewer).map_or_else(|| PlayoutState::live(now()), |playback| playback.state()).into())
}

pub async fn steer_by_key(
    viewers: &Viewers,
    timeshift: &Arc<Timeshift>,
    key: &str,
    steering: &Steering,
) -> Result<PlaybackState, Problem> {
    let viewer = viewer_with_key(viewers, key)?;
    let recording = timeshift.recording_of(&viewer.channel).ok_or(Unsteerable::NotRecorded)?;
    Ok(timeshift.steer(&viewer, order(steering, &recording)?).await?.into())
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(get_playback, post_playback)).routes(routes!(recording))
}

/// Where a viewer's stream is
#[utoipa::path(get, path = "/api/v1/viewers/{key}/playback", tag = "viewers", params(("key" = String, Path)),
    responses((status = 200, body = PlaybackState), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn get_playback(
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
) -> Result<Response, Problem> {
    if fleet.may_be_elsewhere(&key) {
        return fleet.relay(&key, protocol::Order::GetPlayback).await;
    }
    Ok(Json(playback_state(&viewers, &timeshift, &key)?).into_response())
}

/// Seek, pause, or change the speed of a viewer's stream
#[utoipa::path(post, path = "/api/v1/viewers/{key}/playback", tag = "viewers", params(("key" = String, Path)), request_body = SteeringBody,
    responses((status = 200, body = PlaybackState), (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 503, body = Problem, content_type = "application/problem+json")))]
async fn post_playback(
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
    body: Body,
) -> Result<Response, Problem> {
    if fleet.may_be_elsewhere(&key) {
        let steering = SteeringBody::read(&read_body(&viewers.resources, body).await?)?;
        return fleet.relay(&key, protocol::Order::Steer(steering)).await;
    }
    let viewer = viewer_with_key(&viewers, &key)?;
    let json = read_body(&viewers.resources, body).await?;
    count_post(&viewers.resources, &viewer.focus)?;
    timeshift.recording_of(&viewer.channel).ok_or(Unsteerable::NotRecorded)?;
    Ok(Json(steer_by_key(&viewers, &timeshift, &key, &SteeringBody::read(&json)?).await?).into_response())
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
    ageing: AgeingState,
}

/// What is stored of a channel
#[utoipa::path(get, path = "/api/v1/channels/{name}/recording", tag = "viewers", security((), ("viewer" = [])), params(("name" = String, Path)),
    responses((status = 200, body = Stored), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn recording(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    State(timeshift): State<Arc<Timeshift>>,
    Segment(name): Segment,
) -> Result<Json<Stored>, Problem> {
    let channel = audience.channel(&channels, &name, None)?;
    let recording = timeshift
        .recording_of(&channel)
        .ok_or(Problem::missing("recording of that channel; set store and timeshift"))?;
    let spans = recording.index().spans();
    Ok(Json(Stored {
        spans: spans
            .iter()
            .map(|span| StoredSpan { start: unix_seconds(span.start), end: unix_seconds(span.end) })
            .collect(),
        ageing: timeshift.ageing_state(&name, &recording),
        now: unix_seconds(recording.now()),
        frame_seconds: channel.timeline.last_entry().filter(|entry| entry.coded().is_some()).map(|entry| entry.seconds),
    }))
}
