//! The list of channels, each with its health.

use super::channel_state::{ChannelState, rate_of};
use super::paging::{Page, Paging, SortKey};
use super::search::{Field, Search, fold};
use crate::channel::{Channel, Channels, Health, SourceState};
use crate::http::{Admin, BuildQueue, Problem, parameter};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

/// For answers that go through all channels. The console must not wait behind viewers' playlists, nor they behind it.
pub static SURVEYS: BuildQueue = BuildQueue::new();

const FIELDS: &[&str] = &["name", "title", "number", "group", "state", "source"];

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
    paging.cut(rows, |row| ChannelState::of(row.channel, row.settings, row.health))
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
