//! A channel as one endless response: MPEG-TS, or fragmented MP4.

use super::Shared;
use super::guard::{Audience, offered_token};
use super::origins;
use super::problem::{Problem, Segment};
use super::server::{Line, Scheme, ensure_room};
use super::timeshift::Shift;
use crate::node::{self, Channel, Client, Cue, Download, Node, Packing, Pass, Player, Viewer, Wishes};
use crate::pipeline::KeyInterval;
use crate::pipeline::browser::Fragmenter;
use crate::pipeline::convert::{Scale, Sizing};
use crate::settings::Settings;
use crate::store::{Moment, Span};
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Version, header};
use axum::response::Response;
use bytes::Bytes;
use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

/// The answer waits this long for a source that opens on demand, so that its status can tell of a plain failure.
const OPENING: Duration = Duration::from_millis(1500);

/// Watch a channel
///
/// The stream starts at the last key picture, and has no end. A silent channel holds the connection until data comes.
#[utoipa::path(get, path = "/stream/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path, description = "Its name, with or without .ts"),
        ("viewer" = Option<String>, Query, description = "A secret of the viewer's choosing, for posting focal areas"),
        ("max_rate" = Option<String>, Query, description = "A cap on the whole stream, like 2M"),
        ("adapt" = Option<bool>, Query, description = "false: do not follow the link"),
        ("size" = Option<String>, Query, description = "full, half, or auto"),
        ("resizable" = Option<bool>, Query, description = "true: the player can take a change of size, so the default is auto"),
        ("key_interval" = Option<String>, Query, description = "The longest time between a shrunk stream's key pictures, like 10s; or source"),
        ("codec" = Option<String>, Query, description = "source, or h264"),
        ("start" = Option<String>, Query, description = "Of a recorded channel: Unix seconds, RFC 3339, or a time from now like -90s"),
        ("end" = Option<String>, Query, description = "Where a clip ends, in the same forms"),
        ("speed" = Option<f64>, Query, description = "From -64 to 64"),
    ),
    responses(
        (status = 200, description = "MPEG-TS", content_type = "video/mp2t"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 502, description = "Its source opens on demand, and has refused", body = Problem, content_type = "application/problem+json"),
        (status = 503, description = "The node is overloaded", body = Problem, content_type = "application/problem+json"),
    ))]
pub async fn stream(
    _: Audience,
    State(node): Shared,
    Segment(name): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let channel = || node.channel(&name).or_else(|| node.channel(name.strip_suffix(".ts")?));
    // Another node's viewers may join at any key picture, and it may record.
    let is_node = request.headers.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"avtd/"));
    let key_interval = if is_node { KeyInterval::Source } else { *node.settings().key_interval };
    let route = Route { player: Player::Transport, key_interval };
    answer(&node, &request, route, || channel().ok_or(Problem::missing(&format!("channel {name:?}")))).await
}

/// Watch a channel in a browser
///
/// H.264 and AAC, with the options of /stream. The header Avtd-Notice says why a channel's sound is left out.
#[utoipa::path(get, path = "/mp4/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path, description = "Its name, with or without .mp4"),
        ("audio" = Option<String>, Query, description = "The language of the sound, like en or eng"),
    ),
    responses(
        (status = 200, description = "Fragmented MP4", content_type = "video/mp4"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = "5XX", body = Problem, content_type = "application/problem+json"),
    ))]
pub async fn mp4(
    _: Audience,
    State(node): Shared,
    Segment(name): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let channel = || node.channel(&name).or_else(|| node.channel(name.strip_suffix(".mp4")?));
    let route = Route { player: Player::Browser, key_interval: *node.settings().key_interval };
    answer(&node, &request, route, || channel().ok_or(Problem::missing(&format!("channel {name:?}")))).await
}

pub fn wishes(request: &Parts) -> Result<Wishes, Problem> {
    let wishes = Wishes::from_query(request.uri.query().unwrap_or_default());
    let wishes = wishes.map_err(|(field, fault)| Problem::in_field(StatusCode::BAD_REQUEST, field, &fault))?;
    let client = request.extensions.get::<Line>().map(|line| Client::at(line.peer.ip()));
    Ok(Wishes { pass: Pass::Visitor(offered_token(request)), client, ..wishes })
}

async fn await_source(viewer: &Viewer) -> Result<(), Problem> {
    let channel = viewer.channel.root();
    if channel.settings.on_demand && channel.settings.source.server().is_some() {
        _ = tokio::time::timeout(OPENING, viewer.ended.run_until_cancelled(channel.delivering())).await;
    }
    let will_deliver = channel.settings.on_demand || channel.timeline.newest().is_some();
    if viewer.max_rate.is_some() && will_deliver {
        _ = tokio::time::timeout(OPENING, viewer.ended.run_until_cancelled(channel.surveyed())).await;
        viewer.check_wishes()?;
    }
    match channel.status().error().filter(|_| viewer.ended.is_cancelled()) {
        Some(error) => Err(Problem::new(StatusCode::BAD_GATEWAY, format!("the channel's source failed: {error}"))),
        None => Ok(()),
    }
}

/// Answers the routes of other programs' conventions. Their clients record, and cut at key pictures.
pub async fn watch(
    node: &Arc<Node>,
    request: &Parts,
    channel: impl FnOnce() -> Result<Arc<Channel>, Problem>,
) -> Result<Response, Problem> {
    answer(node, request, Route { player: Player::Transport, key_interval: KeyInterval::Source }, channel).await
}

#[derive(Clone, Copy)]
struct Route {
    player: Player,
    /// For a viewer who names none.
    key_interval: KeyInterval,
}

/// Fills in what the viewer has left to the node.
fn settled(wishes: Wishes, route: Route, line: &Line, is_clip: bool, settings: &Settings) -> Wishes {
    /// The player page keeps 30 s, and can only let go of whole GOPs.
    const LONGEST_BROWSER_GOP: Duration = Duration::from_secs(20);
    let packing = match (route.player, line.scheme) {
        (Player::Browser, _) => Packing::Remuxed,
        (_, Scheme::Https) => Packing::Copied,
        _ => Packing::Shared,
    };
    let size = match *settings.size {
        Sizing::Fixed(Scale::Full) if wishes.is_resizable => Sizing::Auto,
        size => size,
    };
    let mut key_interval =
        wishes.key_interval.unwrap_or(if is_clip { KeyInterval::Source } else { route.key_interval });
    if route.player == Player::Browser {
        key_interval = key_interval.at_most(LONGEST_BROWSER_GOP);
    }
    Wishes { size: wishes.size.or(Some(size)), key_interval: Some(key_interval), packing, ..wishes }
}

fn content_type(player: Player) -> &'static str {
    if player == Player::Browser { "video/mp4" } else { "video/mp2t" }
}

async fn answer(
    node: &Arc<Node>,
    request: &Parts,
    route: Route,
    channel: impl FnOnce() -> Result<Arc<Channel>, Problem>,
) -> Result<Response, Problem> {
    let player = route.player;
    ensure_room(node, request)?;
    let (wishes, channel) = (wishes(request)?, channel()?);
    let shift = Shift::of(request, &channel, &node.settings())?;
    let Some(line) = request.extensions.get::<Line>().filter(|_| request.method != Method::HEAD) else {
        wishes.check(&channel)?;
        return head(node, request, player);
    };
    let is_clip = shift.as_ref().is_some_and(|shift| shift.end.is_some());
    let wishes = settled(wishes, route, line, is_clip, &node.settings());
    if let Some(span) = shift.as_ref().and_then(|shift| download_span(shift, &wishes, player)) {
        let download = Download::begin(node, channel, span, wishes).await?;
        let header = header(node, request, player, Remarks::default());
        return Ok(line.take_over(async move |connection| download.send(connection, &header).await).await);
    }
    node.check_viewer(&channel, &wishes).inspect_err(|refusal| node.count_refusal(refusal))?;
    let (playback, version) = match shift {
        Some(shift) => {
            let cue = Cue { order: shift.order(), end: shift.end, wishes: &wishes, player };
            node.play(&channel, cue, &[]).await.map(|(playback, version)| (Some(playback), version))?
        }
        None => (None, node.version(channel, &wishes, player).await?),
    };
    let protocol = if player == Player::Browser { "mp4" } else { "http" };
    let feed = node.admit(version.channel, line.peer, protocol, wishes)?;
    let first = playback.as_ref().map(|playback| playback.first).filter(|first| !first.is_live);
    let remarks = Remarks { notice: version.notice, position: first.map(|first| first.position) };
    match playback {
        Some(playback) => playback.hand_to(&feed.viewer),
        None => await_source(&feed.viewer).await?,
    }
    let header = header(node, request, player, remarks);
    let viewer = feed.viewer.clone();
    if let Some(grounds) = version.grounds {
        let ended = viewer.ended.clone();
        tokio::spawn(async move {
            ended.run_until_cancelled(grounds.lapse()).await;
            ended.cancel();
        });
    }
    let mut fragmenter = (player == Player::Browser).then(|| Fragmenter::new(version.audio));
    let grain = if fragmenter.is_some() { node::Grain::Pictures } else { node::Grain::Packets };
    let repack = move |packets: Bytes| match &mut fragmenter {
        Some(fragmenter) => fragment(fragmenter, &viewer, &packets),
        None => packets,
    };
    Ok(line.take_over(async move |connection| node::send(connection, header, feed, grain, repack).await).await)
}

/// A clip that needs nothing done to its packets is not paced.
fn download_span(shift: &Shift, wishes: &Wishes, player: Player) -> Option<Span> {
    let is_untouched = wishes.fixed && wishes.max_rate.is_none() && !wishes.wants_h264;
    let is_whole = wishes.size.is_none_or(|size| size.scale() == Scale::Full);
    let span = Span { start: shift.start?, end: shift.end? };
    (is_untouched && is_whole && shift.speed == 1.0 && player == Player::Transport).then_some(span)
}

fn fragment(fragmenter: &mut Fragmenter, viewer: &Viewer, packets: &[u8]) -> Bytes {
    fragmenter.is_mute = viewer.playback().is_some_and(|playback| playback.state().speed != 1.0);
    let is_last = packets.is_empty() && viewer.ended.is_cancelled() && !viewer.is_live();
    let boxes = if is_last { fragmenter.finish() } else { fragmenter.push(packets) };
    boxes.inspect_err(|_| viewer.ended.cancel()).unwrap_or_default().into()
}

#[derive(Default)]
struct Remarks {
    /// Why there is no sound.
    notice: Option<&'static str>,
    /// Of a recording's first picture.
    position: Option<Moment>,
}

/// With no length and no chunks, the body is the channel's own buffers, and ends when the connection does.
fn header(node: &Node, request: &Parts, player: Player, remarks: Remarks) -> Bytes {
    let version = if request.version == Version::HTTP_10 { "HTTP/1.0" } else { "HTTP/1.1" };
    let mut header = format!("{version} 200 OK\r\nContent-Type: {}\r\n", content_type(player));
    if let Some(position) = remarks.position {
        _ = write!(header, "Avtd-Position: {:.3}\r\n", position.0);
    }
    if let Some(notice) = remarks.notice {
        _ = write!(header, "Avtd-Notice: {notice}\r\n");
    }
    for (name, value) in origins::headers(node, request.uri.path(), &request.headers) {
        _ = write!(header, "{name}: {}\r\n", value.to_str().unwrap_or_default());
    }
    (header + "Cache-Control: no-store\r\nX-Accel-Buffering: no\r\nConnection: close\r\n\r\n").into()
}

pub fn head(node: &Node, request: &Parts, player: Player) -> Result<Response, Problem> {
    ensure_room(node, request).and(node.vacancy())?;
    Ok(super::body::unmeasured([(header::CONTENT_TYPE, content_type(player))]))
}
