//! What is running.

use crate::channel::{Channel, Channels, Owner, SourceState, ViewerMode};
use crate::fleet::Fleet;
use crate::http::{Admin, BuildQueue, Done, Problem, Segment, escaped, viewer_with_id};
use crate::metrics::Metrics;
use crate::resources::Resources;
use crate::timeshift::Timeshift;
use crate::viewer::{BudgetReport, Viewer, Viewers};
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use containers::Fault;
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use transrate::live::Handling;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// What a channel can do for a viewer whose link congests.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Adaptation {
    /// MPEG-1, MPEG-2, H.264 and HEVC: every picture, in fewer bits. Only here do focal areas work.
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
    found_areas: Vec<transrate::focus::Area>,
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
    mode: ViewerMode,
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
    /// The names of those that it is under.
    budgets: Vec<String>,
    /// What they hold it to. None while they do not.
    share: Option<u64>,
    /// The same for all streams of one group. Public, unlike the group's key.
    group: Option<u64>,
    /// Its channel's, and in a group its own too.
    weight: f32,
}

impl ChannelState {
    fn of(channel: &Channel, title: Option<&str>) -> Self {
        let status = channel.status();
        let name = channel.settings.name.0.clone();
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
            path: match channel.owner() {
                Owner::Udpxy => format!("/{name}"),
                Owner::Settings => format!("/stream/{}", escaped(&name)),
            },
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
        let status = viewer.status();
        let rounded = |seconds: f64| (seconds * 1e3).round() / 1e3;
        Self {
            id: viewer.id,
            channel: viewer.channel.settings.name.0.clone(),
            peer: viewer.peer.to_string(),
            protocol: viewer.protocol,
            seconds: rounded(viewer.since.elapsed().as_secs_f64()),
            mode: status.mode,
            adapt: viewer.adapts(),
            max_rate: viewer.options.max_rate.map(|rate| rate.0 as u64),
            source_rate: status.source.0 as u64,
            target_rate: status.target.map(|rate| rate.0 as u64),
            rate: status.delivered.0 as u64,
            lag_seconds: rounded(status.lag),
            timeouts: status.timeouts,
            skips: status.skips,
            bytes: status.bytes,
            areas: viewer.focus.posted().areas.len(),
            budgets: viewer.allotment.budgets().iter().map(|budget| budget.name.clone()).collect(),
            share: viewer.allotment.share().map(|rate| rate.0 as u64),
            group: viewer.group.as_ref().map(|group| group.id),
            weight: viewer.weight().value(),
        }
    }
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Metrics>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(list_channels))
        .routes(routes!(list_viewers))
        .routes(routes!(list_budgets))
        .routes(routes!(connection, disconnect))
        .routes(routes!(scrape))
        .routes(routes!(health))
        .routes(routes!(readiness))
}

/// The channels
#[utoipa::path(get, path = "/api/v1/channels", operation_id = "channels", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<ChannelState>)))]
async fn list_channels(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(channels): State<Arc<Channels>>,
) -> Json<Vec<ChannelState>> {
    let settings = resources.settings();
    let titles: HashMap<_, _> = settings.channels.iter().map(|channel| (&channel.name.0, channel.title())).collect();
    Json(
        channels
            .all()
            .iter()
            .map(|channel| ChannelState::of(channel, titles.get(&channel.settings.name.0).copied()))
            .collect(),
    )
}

/// The viewers
#[utoipa::path(get, path = "/api/v1/viewers", operation_id = "viewers", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<ViewerState>)))]
async fn list_viewers(_: Admin, State(viewers): State<Arc<Viewers>>) -> Json<Vec<ViewerState>> {
    Json(viewers.all().iter().map(|viewer| ViewerState::of(viewer)).collect())
}

/// The budgets
#[utoipa::path(get, path = "/api/v1/budgets", operation_id = "budgets", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<BudgetReport>)))]
async fn list_budgets(_: Admin, State(viewers): State<Arc<Viewers>>) -> Json<Vec<BudgetReport>> {
    Json(viewers.budgets())
}

/// One viewer
#[utoipa::path(get, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = ViewerState), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn connection(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
) -> Result<Json<ViewerState>, Problem> {
    Ok(Json(ViewerState::of(&*viewer_with_id(&viewers, &id)?)))
}

/// End a viewer's connection
#[utoipa::path(delete, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])), responses(Done))]
async fn disconnect(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
) -> Result<StatusCode, Problem> {
    viewer_with_id(&viewers, &id)?.ended.cancel();
    Ok(StatusCode::NO_CONTENT)
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", operation_id = "metrics", tag = "node", responses((status = 200, body = String)))]
async fn scrape(
    State(metrics): State<Arc<Metrics>>,
    State(channels): State<Arc<Channels>>,
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    State(fleet): State<Arc<Fleet>>,
) -> impl IntoResponse {
    static SCRAPES: BuildQueue = BuildQueue::new();
    let headers = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    let render = move || {
        channels.update_metrics();
        viewers.update_metrics();
        timeshift.update_metrics(&channels);
        fleet.update_metrics();
        viewers.resources.metrics.reserved_bytes.set(viewers.resources.memory_taken() as i64);
        (headers, metrics.render())
    };
    SCRAPES.build(render).await
}

/// Whether the daemon answers
#[utoipa::path(get, path = "/healthz", tag = "node", responses((status = 200, body = String)))]
async fn health() -> &'static str {
    "ok\n"
}

/// Whether it takes new viewers of every kind
#[utoipa::path(get, path = "/readyz", tag = "node",
    responses((status = 200, body = String), (status = 503, body = Problem, content_type = "application/problem+json")))]
async fn readiness(State(viewers): State<Arc<Viewers>>) -> Result<&'static str, Problem> {
    Ok(viewers.resources.check_cpu().and(viewers.vacancy()).map(|()| "ready\n")?)
}
