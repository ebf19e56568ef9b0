//! The list of viewers, each with what it gets.

use super::paging::{Page, Paging, SortKey};
use super::search::{Field, Search, fold};
use crate::channel::ViewerMode;
use crate::http::{Admin, BuildQueue, Done, Problem, Segment, viewer_with_id};
use crate::timeshift::Timeshift;
use crate::viewer::{EndReason, Gets, Transfer, Viewer, Viewers};
use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;
use utoipa::ToSchema;

const FIELDS: &[&str] = &["id", "channel", "account", "peer", "protocol", "state", "budget", "group"];

#[derive(Serialize, ToSchema)]
pub struct ViewerState {
    /// Public, unlike the viewer's key.
    id: u64,
    channel: String,
    account: Option<String>,
    peer: String,
    protocol: &'static str,
    seconds: f64,
    /// What is asked of its stream. `gets` says what comes of that.
    mode: ViewerMode,
    gets: Gets,
    /// The same in words, with its cause.
    detail: String,
    plays_recording: bool,
    /// It is an HLS player or a download, and so has no preview, and no use for areas of its own.
    fetches_files: bool,
    adapt: bool,
    /// Rates are in bits a second.
    max_rate: Option<u64>,
    /// Zero while nothing comes from the source.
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

#[derive(Clone, Copy)]
enum Order {
    /// The oldest first.
    Id,
    /// Those who are worst off first.
    State,
    Channel,
    Account,
    /// The most first.
    Rate,
    Lag,
}

impl SortKey for Order {
    const ALL: &[(&str, Self)] = &[
        ("id", Self::Id),
        ("state", Self::State),
        ("channel", Self::Channel),
        ("account", Self::Account),
        ("rate", Self::Rate),
        ("lag", Self::Lag),
    ];
}

/// None for a live viewer, and for one whose playback has caught up.
pub fn playback_speed(viewer: &Viewer, timeshift: &Timeshift) -> Option<f64> {
    let state = timeshift.playback_of(viewer)?.state();
    (!state.is_live).then_some(state.speed)
}

impl ViewerState {
    fn of(viewer: &Viewer, timeshift: &Timeshift, now: Instant) -> Self {
        let playback_speed = playback_speed(viewer, timeshift);
        let delivery = viewer.delivery(playback_speed, now);
        let status = viewer.status();
        let rounded = |seconds: f64| (seconds * 1e3).round() / 1e3;
        Self {
            id: viewer.id,
            channel: viewer.channel.settings.name.0.clone(),
            account: viewer.account(),
            peer: viewer.peer.to_string(),
            protocol: viewer.protocol,
            seconds: rounded(viewer.since.elapsed().as_secs_f64()),
            mode: status.mode,
            gets: delivery.gets,
            detail: delivery.detail,
            plays_recording: playback_speed.is_some() || matches!(viewer.transfer, Transfer::Download | Transfer::Clip),
            fetches_files: viewer.transfer != Transfer::Feed,
            adapt: viewer.adapts(),
            max_rate: viewer.max_rate().map(|rate| rate.0 as u64),
            source_rate: delivery.source_rate.0 as u64,
            target_rate: status.target.map(|rate| rate.0 as u64),
            rate: delivery.rate.0 as u64,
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

    fn matches(&self, search: &Search, title: &str) -> bool {
        search.matches(&[
            Field::whole("id", &self.id.to_string()),
            Field::text("channel", &self.channel),
            Field::text("channel", title),
            Field::text("account", self.account.as_deref().unwrap_or_default()),
            Field::text("peer", &self.peer),
            Field::whole("protocol", self.protocol),
            Field::text("state", self.gets.name()),
            Field::whole("state", ViewerMode::NAMES[self.mode as usize]),
            Field::text("budget", &self.budgets.join(" ")),
            Field::whole("group", &self.group.map(|group| group.to_string()).unwrap_or_default()),
        ])
    }
}

fn page(viewers: &Viewers, timeshift: &Timeshift, paging: &Paging<Order>) -> Page<ViewerState> {
    let now = Instant::now();
    let mut rows: Vec<_> = viewers.all().iter().map(|viewer| ViewerState::of(viewer, timeshift, now)).collect();
    if !paging.search.is_empty() {
        let settings = viewers.resources.settings();
        let titles: HashMap<_, _> = settings.channels.iter().map(|own| (&own.name.0, own.title())).collect();
        rows.retain(|row| row.matches(&paging.search, titles.get(&row.channel).unwrap_or(&"")));
    }
    match paging.order {
        Order::Id => {}
        Order::State => rows.sort_by_key(|row| row.gets),
        Order::Channel => rows.sort_by_cached_key(|row| fold(&row.channel)),
        Order::Account => rows.sort_by_cached_key(|row| (row.account.is_none(), row.account.as_deref().map(fold))),
        Order::Rate => rows.sort_by_key(|row| Reverse(row.rate)),
        Order::Lag => rows.sort_by(|first, second| second.lag_seconds.total_cmp(&first.lag_seconds)),
    }
    paging.cut(rows, |row| row)
}

/// The viewers
#[utoipa::path(get, path = "/api/v1/viewers", operation_id = "viewers", tag = "node", security(("admin" = [])),
    params(
        ("q" = Option<String>, Query, description = "Words that must all be found, whatever their case and accents. id:, channel:, account:, peer:, protocol:, state:, budget: or group: before one says where"),
        ("sort" = Option<String>, Query, description = "id (the default), state, channel, account, rate or lag. A - before it turns the order round"),
        ("offset" = Option<usize>, Query), ("limit" = Option<usize>, Query, description = "By default there is none"),
    ),
    responses(
        (status = 200, body = Vec<ViewerState>, headers(("X-Total-Count" = usize, description = "How many match"))),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
    ))]
pub async fn list_viewers(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    uri: Uri,
) -> Result<Response, Problem> {
    static LISTS: BuildQueue = BuildQueue::new();
    let paging = Paging::read(uri.query(), FIELDS)?;
    Ok(LISTS.build(move || page(&viewers, &timeshift, &paging)).await)
}

/// One viewer
#[utoipa::path(get, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = ViewerState), (status = 404, body = Problem, content_type = "application/problem+json")))]
pub async fn connection(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    State(timeshift): State<Arc<Timeshift>>,
    Segment(id): Segment,
) -> Result<Json<ViewerState>, Problem> {
    Ok(Json(ViewerState::of(&*viewer_with_id(&viewers, &id)?, &timeshift, Instant::now())))
}

/// End a viewer's connection
#[utoipa::path(delete, path = "/api/v1/connections/{id}", tag = "node", params(("id" = String, Path)), security(("admin" = [])), responses(Done))]
pub async fn disconnect(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
) -> Result<StatusCode, Problem> {
    viewer_with_id(&viewers, &id)?.end(EndReason::Disconnected);
    Ok(StatusCode::NO_CONTENT)
}
