//! What is running.

use super::Shared;
use super::body::Lane;
use super::guard::Admin;
use super::problem::{Done, Problem, Segment};
use crate::container::Fault;
use crate::node::{Channel, Mode, Node, SourceState, Viewer};
use crate::pipeline::live::Handling;
use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use utoipa::ToSchema;

/// What a channel can do for a viewer whose link congests.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Adaptation {
    /// MPEG-1, MPEG-2 and H.264: every picture, in fewer bits. Only here do focal areas work.
    Requantise,
    /// HEVC, H.264 that is out of scope, and video that the CPU cannot recode in time: fewer pictures.
    DropPictures,
    /// Radio, scrambled or oversize video and other codecs are only relayed.
    None,
    /// The source has not been seen yet.
    Unknown,
}

#[derive(Serialize, ToSchema)]
pub struct ChannelState {
    name: String,
    title: String,
    /// Where to watch it.
    path: String,
    /// Without credentials: of an HTTP source, only the server.
    source: String,
    state: SourceState,
    /// Why the source last failed, what it sends if no transport stream, or why its MPEG video cannot be shrunk.
    error: Option<String>,
    /// The video's, like "MPEG-2 video".
    codec: Option<&'static str>,
    scrambled: bool,
    width: Option<usize>,
    height: Option<usize>,
    adaptation: Adaptation,
    /// Why pictures are dropped and not requantised.
    adaptation_reason: Option<String>,
    /// Whether it can be requantised, and so focused.
    focusable: bool,
    /// Where `auto_focus` sees movement.
    found_areas: Vec<crate::focus::Area>,
    /// Bits a second, without null packets.
    rate: u64,
    viewers: usize,
    /// Faults in the source so far, by kind.
    errors: BTreeMap<&'static str, u64>,
    seconds_since_error: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct ViewerState {
    /// Public, unlike the viewer's key.
    id: u64,
    channel: String,
    peer: String,
    protocol: &'static str,
    seconds: f64,
    mode: Mode,
    adapt: bool,
    /// Rates are in bits a second.
    max_rate: Option<u64>,
    source_rate: u64,
    /// None in normal mode.
    target_rate: Option<u64>,
    /// What reached the viewer in the last second or so.
    rate: u64,
    lag_seconds: f64,
    timeouts: u64,
    skips: u64,
    bytes: u64,
    /// How many focal areas of its own it has.
    areas: usize,
}

pub fn channel_named(node: &Node, name: &str) -> Result<Arc<Channel>, Problem> {
    node.channel_or_group(name).ok_or(Problem::missing(&format!("channel {name:?}")))
}

pub fn viewer_with_id(node: &Node, id: &str) -> Result<Arc<Viewer>, Problem> {
    id.parse().ok().and_then(|id| node.viewer(id)).ok_or(Problem::missing("connection with that id"))
}

impl ChannelState {
    fn of(channel: &Channel, title: Option<&str>) -> Self {
        let (status, name) = (channel.status(), channel.settings.name.0.clone());
        let newest = channel.timeline.newest().filter(|_| status.state != SourceState::Silent);
        let format = channel.timeline.last_entry().and_then(|unit| Some(unit.description()?.format));
        let handling = status.video.filter(|video| !video.scrambled).map(|video| video.handling);
        let adaptation_reason = match handling {
            Some(Handling::Shed(reason)) => Some(reason.to_string()),
            Some(Handling::Recode) if channel.lacks_time() => Some("the CPU cannot recode it in time".into()),
            _ => None,
        };
        let adaptation = match handling {
            _ if adaptation_reason.is_some() => Adaptation::DropPictures,
            Some(Handling::Recode) => Adaptation::Requantise,
            Some(_) => Adaptation::None,
            None if status.streams.is_empty() => Adaptation::Unknown,
            None => Adaptation::None,
        };
        Self {
            title: title.unwrap_or(&name).into(),
            path: if channel.group().is_some() { format!("/{name}") } else { super::players::path(&name) },
            name,
            source: channel.settings.source.to_string(),
            state: status.state,
            error: status.error(),
            codec: status
                .video
                .map(|video| video.stream)
                .or(status.streams.first().copied())
                .map(|stream| stream.name()),
            scrambled: status.video.is_some_and(|video| video.scrambled),
            width: format.map(|format| format.width),
            height: format.map(|format| format.height),
            focusable: matches!(adaptation, Adaptation::Requantise),
            adaptation,
            adaptation_reason,
            found_areas: channel.focus.found(),
            rate: newest.map_or(0, |unit| unit.rates.lean.0 as u64),
            viewers: channel.viewers(),
            errors: Fault::NAMES.into_iter().zip(channel.faults()).collect(),
            seconds_since_error: status.faulted.map(|at| at.elapsed().as_secs()),
        }
    }
}

impl ViewerState {
    fn of(viewer: &Viewer) -> Self {
        let (status, rounded) = (viewer.status(), |seconds: f64| (seconds * 1e3).round() / 1e3);
        Self {
            id: viewer.id,
            channel: viewer.channel.settings.name.0.clone(),
            peer: viewer.peer.to_string(),
            protocol: viewer.protocol,
            seconds: rounded(viewer.since.elapsed().as_secs_f64()),
            mode: status.mode,
            adapt: viewer.adapts,
            max_rate: viewer.max_rate.map(|rate| rate.0 as u64),
            source_rate: status.source.0 as u64,
            target_rate: status.target.map(|rate| rate.0 as u64),
            rate: status.delivered.0 as u64,
            lag_seconds: rounded(status.lag),
            timeouts: status.timeouts,
            skips: status.skips,
            bytes: status.bytes,
            areas: viewer.focus.posted().areas.len(),
        }
    }
}

/// The channels
#[utoipa::path(get, path = "/api/v1/channels", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<ChannelState>)))]
pub async fn channels(_: Admin, State(node): Shared) -> Json<Vec<ChannelState>> {
    let settings = node.settings();
    let titles: HashMap<_, _> = settings.channels.iter().map(|channel| (&channel.name.0, channel.title())).collect();
    Json(
        node.channels()
            .iter()
            .map(|channel| ChannelState::of(channel, titles.get(&channel.settings.name.0).copied()))
            .collect(),
    )
}

/// The viewers
#[utoipa::path(get, path = "/api/v1/viewers", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<ViewerState>)))]
pub async fn viewers(_: Admin, State(node): Shared) -> Json<Vec<ViewerState>> {
    Json(node.viewers().iter().map(|viewer| ViewerState::of(viewer)).collect())
}

/// One viewer
#[utoipa::path(get, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = ViewerState), (status = 404, body = Problem, content_type = "application/problem+json")))]
pub async fn connection(_: Admin, State(node): Shared, Segment(id): Segment) -> Result<Json<ViewerState>, Problem> {
    Ok(Json(ViewerState::of(&*viewer_with_id(&node, &id)?)))
}

/// End a viewer's connection
#[utoipa::path(delete, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])), responses(Done))]
pub async fn disconnect(_: Admin, State(node): Shared, Segment(id): Segment) -> Result<StatusCode, Problem> {
    viewer_with_id(&node, &id)?.ended.cancel();
    Ok(StatusCode::NO_CONTENT)
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "node", responses((status = 200, body = String)))]
pub async fn metrics(State(node): Shared) -> impl IntoResponse {
    static SCRAPES: Lane = Lane::new();
    let headers = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    SCRAPES.build(move || (headers, node.metrics.render(&node))).await
}

/// Whether the daemon answers
#[utoipa::path(get, path = "/healthz", tag = "node", responses((status = 200, body = String)))]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Whether it takes new viewers of every kind
#[utoipa::path(get, path = "/readyz", tag = "node",
    responses((status = 200, body = String), (status = 503, body = Problem, content_type = "application/problem+json")))]
pub async fn readiness(State(node): Shared) -> Result<&'static str, Problem> {
    Ok(node.check_cpu().and(node.vacancy()).map(|()| "ready\n")?)
}
