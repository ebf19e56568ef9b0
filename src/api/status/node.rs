//! How the node as a whole is doing.

use super::channels::SURVEYS;
use super::viewers::playback_speed;
use crate::bus::{Bus, ClientState};
use crate::channel::{Channels, Severity};
use crate::fleet::Fleet;
use crate::http::{Admin, BuildQueue, Problem, Scraper};
use crate::metrics::Metrics;
use crate::timeshift::Timeshift;
use crate::viewer::{BudgetReport, Gets, Viewers};
use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use std::sync::{Arc, LazyLock};
use std::time::Instant;
use utoipa::ToSchema;

/// Tells this run of the daemon from any other.
static RUN: LazyLock<String> = LazyLock::new(|| format!("{:016x}", fastrand::u64(..)));

#[derive(Serialize, ToSchema)]
pub struct NodeStatus {
    version: &'static str,
    /// It changes when the daemon restarts.
    run: &'static str,
    channels: ChannelCounts,
    viewers: ViewerCounts,
    /// From 0 to 4.
    overload_level: usize,
    /// The last step that it has taken: `normal`, `lower_effort`, `merge_renditions`, `drop_pictures` or `refuse_viewers`.
    overload_step: &'static str,
    /// Why it takes no new viewers of some kind.
    refusal: Option<String>,
    /// The clients of the broker that the settings call for.
    bus: Vec<ClientState>,
    wants_viewer_token: bool,
    public_url: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
struct ChannelCounts {
    total: usize,
    broken: usize,
    impaired: usize,
}

#[derive(Default, Serialize, ToSchema)]
struct ViewerCounts {
    total: usize,
    stalled: usize,
    /// The bits a second that reach them all.
    rate: u64,
}

fn count_channels(channels: &Channels, now: Instant) -> ChannelCounts {
    let mut counts = ChannelCounts::default();
    for channel in channels.all() {
        counts.total += 1;
        match channel.health(now).condition.severity() {
            Severity::Broken => counts.broken += 1,
            Severity::Impaired => counts.impaired += 1,
            Severity::Fine | Severity::Waiting => {}
        }
    }
    counts
}

fn count_viewers(viewers: &Viewers, timeshift: &Timeshift, now: Instant) -> ViewerCounts {
    let mut counts = ViewerCounts::default();
    for viewer in viewers.all() {
        let delivery = viewer.delivery(playback_speed(&viewer, timeshift), now);
        counts.total += 1;
        counts.stalled += usize::from(delivery.gets == Gets::Stalled);
        counts.rate += delivery.rate.0 as u64;
    }
    counts
}

/// The node at a glance
#[utoipa::path(get, path = "/api/v1/status", operation_id = "node_status", tag = "node", security(("admin" = [])), responses((status = 200, body = NodeStatus)))]
pub async fn summary(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    State(bus): State<Arc<Bus>>,
) -> Response {
    let survey = move || {
        let now = Instant::now();
        let resources = &viewers.resources;
        let settings = resources.settings();
        let level = resources.level();
        Json(NodeStatus {
            version: env!("CARGO_PKG_VERSION"),
            run: &RUN,
            channels: count_channels(&channels, now),
            viewers: count_viewers(&viewers, &timeshift, now),
            overload_level: level as usize,
            overload_step: level.name(),
            refusal: resources.check_cpu().and(viewers.vacancy()).err().map(|refusal| refusal.to_string()),
            bus: bus.states(),
            wants_viewer_token: settings.wants_viewer_token(),
            public_url: settings.public_url.as_deref().cloned(),
        })
    };
    SURVEYS.build(survey).await
}

/// The budgets
#[utoipa::path(get, path = "/api/v1/budgets", operation_id = "budgets", tag = "node", security(("admin" = [])), responses((status = 200, body = Vec<BudgetReport>)))]
pub async fn list_budgets(_: Admin, State(viewers): State<Arc<Viewers>>) -> Json<Vec<BudgetReport>> {
    Json(viewers.budgets())
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", operation_id = "metrics", tag = "node", responses((status = 200, body = String)))]
pub async fn scrape(
    _: Scraper,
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
pub async fn health() -> &'static str {
    "ok\n"
}

/// Whether it takes new viewers of every kind
#[utoipa::path(get, path = "/readyz", tag = "node",
    responses((status = 200, body = String), (status = 503, body = Problem, content_type = "application/problem+json")))]
pub async fn readiness(State(viewers): State<Arc<Viewers>>) -> Result<&'static str, Problem> {
    Ok(viewers.resources.check_cpu().and(viewers.vacancy()).map(|()| "ready\n")?)
}
