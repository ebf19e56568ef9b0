//! The list of channels, each with its health.

use super::paging::{Page, Paging, SortKey};
use super::search::{Field, Search, fold};
use crate::channel::{Channel, Channels, Condition, Health, Owner, Severity, SourceState};
use crate::http::{Admin, BuildQueue, Problem, escaped, parameter};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use containers::Fault;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;
use transrate::live::Handling;
use utoipa::ToSchema;

/// For answers that go through all channels. The console must not wait behind viewers' playlists, nor they behind it.
pub static SURVEYS: BuildQueue = BuildQueue::new();

const FIELDS: &[&str] = &["name", "title", "number", "group", "state", "source"];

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
    /// None for a group that one of udpxy's URLs has opened.
    number: Option<String>,
    group: Option<String>,
    /// Where to watch it.
    path: String,
    /// Without credentials: of an HTTP source, only the server.
    source: String,
    backup: Option<String>,
    programme: Option<u16>,
    state: SourceState,
    health: Condition,
    severity: Severity,
    /// Why its health is what it is.
    cause: Option<String>,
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
    /// Bits a second, without null packets. Zero unless picture or sound is coming.
    rate: u64,
    viewers: usize,
    /// Faults in the source so far, by kind.
    errors: BTreeMap<&'static str, u64>,
    seconds_since_error: Option<u64>,
}

#[derive(Clone, Copy)]
enum Order {
    Name,
    /// Broken ones first, and those alike by number.
    Health,
    Number,
    Title,
    Group,
    /// The most first.
    Rate,
    Viewers,
}

impl SortKey for Order {
    const ALL: &[(&str, Self)] = &[
        ("name", Self::Name),
        ("health", Self::Health),
        ("number", Self::Number),
        ("title", Self::Title),
        ("group", Self::Group),
        ("rate", Self::Rate),
        ("viewers", Self::Viewers),
    ];
}

/// What it takes to find a channel and to place it. The rest is looked up only for those on the page.
struct Row<'a> {
    channel: &'a Channel,
    /// As they are now.
    settings: &'a ChannelSettings,
    health: Health,
}

/// Puts 9 before 10, and 5.2 before 5.10. What is no number comes last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct GuideNumber {
    major: u64,
    minor: u64,
}

impl Row<'_> {
    fn matches(&self, search: &Search) -> bool {
        let condition = self.health.condition;
        let state = match self.channel.state() {
            SourceState::Idle => "idle",
            SourceState::Silent => "silent",
            SourceState::Live => "live",
            SourceState::Backup => "backup",
        };
        // To write out every source's address would take longer than all the rest.
        let source = if search.names("source") { self.settings.source.to_string() } else { String::new() };
        search.matches(&[
            Field::text("title", self.settings.title()),
            Field::text("name", &self.settings.name),
            Field::whole("number", self.settings.guide_number()),
            Field::text("group", self.settings.group.as_ref().map_or("", |group| group)),
            Field::text("state", condition.name()),
            Field::whole("state", condition.severity().name()),
            Field::whole("state", state),
            Field::text("source", &source),
        ])
    }

    fn number(&self) -> GuideNumber {
        let mut parts = self.settings.guide_number().split(['.', '-']).map(|part| part.parse().ok());
        GuideNumber { major: parts.next().flatten().unwrap_or(u64::MAX), minor: parts.next().flatten().unwrap_or(0) }
    }
}

fn rate_of(channel: &Channel) -> u64 {
    let is_delivering = matches!(channel.state(), SourceState::Live | SourceState::Backup);
    channel.timeline.newest().filter(|_| is_delivering).map_or(0, |unit| unit.rates.lean.0 as u64)
}

impl ChannelState {
    fn of(row: Row) -> Self {
        let Row { channel, settings, health, .. } = row;
        let status = channel.status();
        let name = channel.settings.name.0.clone();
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
            title: settings.title().into(),
            number: settings.number.as_deref().cloned(),
            group: settings.group.as_deref().cloned(),
            path: match channel.owner() {
                Owner::Udpxy => format!("/{name}"),
                Owner::Settings => format!("/stream/{}", escaped(&name)),
            },
            name,
            source: channel.settings.source.to_string(),
            backup: settings.backup.as_deref().map(ToString::to_string),
            programme: settings.programme,
            state: status.state,
            health: health.condition,
            severity: health.condition.severity(),
            cause: health.cause,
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
            rate: rate_of(channel),
            viewers: channel.viewers(),
            errors: Fault::NAMES.into_iter().zip(channel.faults()).collect(),
            seconds_since_error: status.faulted.map(|at| at.elapsed().as_secs()),
        }
    }
}

/// They come by name, and those that are alike stay so.
fn sort(rows: &mut [Row], order: Order) {
    let group = |row: &Row| row.settings.group.as_ref().map(|group| fold(group));
    match order {
        Order::Name => {}
        Order::Health => rows.sort_by_cached_key(|row| (row.health.condition.severity(), row.number())),
        Order::Number => rows.sort_by_cached_key(Row::number),
        Order::Title => rows.sort_by_cached_key(|row| fold(row.settings.title())),
        Order::Group => rows.sort_by_cached_key(|row| (row.settings.group.is_none(), group(row), row.number())),
        Order::Rate => rows.sort_by_cached_key(|row| Reverse(rate_of(row.channel))),
        Order::Viewers => rows.sort_by_cached_key(|row| Reverse(row.channel.viewers())),
    }
}

/// `current` has their settings as they are now.
fn page<'a>(
    channels: &[Arc<Channel>],
    current: impl Iterator<Item = &'a ChannelSettings>,
    paging: &Paging<Order>,
) -> Page<ChannelState> {
    let now = Instant::now();
    let current: HashMap<_, _> = current.map(|channel| (&channel.name.0, channel)).collect();
    let rows = channels.iter().map(|channel| Row {
        channel,
        settings: current.get(&channel.settings.name.0).copied().unwrap_or(&channel.settings),
        health: channel.health(now),
    });
    let mut rows: Vec<_> = rows.filter(|row| paging.search.is_empty() || row.matches(&paging.search)).collect();
    sort(&mut rows, paging.order);
    paging.cut(rows, ChannelState::of)
}

/// The channels
#[utoipa::path(get, path = "/api/v1/channels", operation_id = "channels", tag = "node", security(("admin" = [])),
    params(
        ("q" = Option<String>, Query, description = "Words that must all be found, whatever their case and accents. name:, title:, number:, group:, state: or source: before one says where"),
        ("name" = Option<String>, Query, description = "Only the channel of just this name"),
        ("sort" = Option<String>, Query, description = "name (the default), health, number, title, group, rate or viewers. A - before it turns the order round"),
        ("offset" = Option<usize>, Query), ("limit" = Option<usize>, Query, description = "By default there is none"),
    ),
    responses(
        (status = 200, body = Vec<ChannelState>, headers(("X-Total-Count" = usize, description = "How many match"))),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
    ))]
pub async fn list_channels(
    _: Admin,
    State(resources): State<Arc<Resources>>,
    State(channels): State<Arc<Channels>>,
    uri: Uri,
) -> Result<Response, Problem> {
    let paging = Paging::read(uri.query(), FIELDS)?;
    let name = parameter(uri.query(), "name");
    let list = move || {
        let settings = resources.settings();
        let current = settings.channels.iter();
        match name {
            Some(name) => page(channels.get(&name).as_slice(), current.filter(|own| *own.name == name), &paging),
            None => page(&channels.all(), current, &paging),
        }
    };
    Ok(SURVEYS.build(list).await)
}
