//! The viewer's pages, which are part of the binary, and what they ask the node. None of it opens a source.

use super::Shared;
use super::body::LISTS;
use super::console::{Choice, content_type};
use super::guard::Audience;
use super::guide::image_link;
use super::jpeg::side_by_side;
use super::origins::frame_ancestors;
use super::problem::{Done, Problem, Segment};
use super::server::EndsInSlash;
use super::status::channel_named;
use crate::node::{Channel, Node};
use crate::settings::ChannelSettings;
use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::sync::Arc;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; form-action 'self'";
const FILES: [(&str, &str); 10] = [
    ("style.css", include_str!("watch/style.css")),
    ("icon.svg", include_str!("console/icon.svg")),
    ("node.js", include_str!("watch/node.js")),
    ("fleet.js", include_str!("watch/fleet.js")),
    ("list.js", include_str!("watch/list.js")),
    ("player.js", include_str!("watch/player.js")),
    ("stream.js", include_str!("watch/stream.js")),
    ("edge.js", include_str!("watch/edge.js")),
    ("timeline.js", include_str!("watch/timeline.js")),
    ("focus.js", include_str!("watch/focus.js")),
];

/// Its links are relative, so that it works under any prefix. It lies `depth` folders below the root.
fn page(node: &Node, request: &Parts, html: &str, depth: usize, sources: &str) -> impl IntoResponse + use<> {
    let root = "../".repeat(depth + usize::from(request.extensions.get::<EndsInSlash>().is_some()));
    let policy = format!("{POLICY}; {sources}; frame-ancestors {}", frame_ancestors(&node.settings()));
    let headers = [(header::CONTENT_TYPE, content_type(".html")), (header::REFERRER_POLICY, "no-referrer")];
    (headers, [(header::CONTENT_SECURITY_POLICY, policy)], html.replace("{root}", &root))
}

/// The channels, as a page
#[utoipa::path(get, path = "/watch", operation_id = "list_page", tag = "viewers", responses((status = 200, description = "A page", content_type = "text/html")))]
pub async fn list(State(node): Shared, request: Parts) -> impl IntoResponse {
    page(&node, &request, include_str!("watch/list.html"), 0, "connect-src 'self'; img-src 'self'")
}

/// A page that plays a channel
///
/// It takes the options of /mp4.
#[utoipa::path(get, path = "/watch/{channel}", operation_id = "player_page", tag = "viewers", params(("channel" = String, Path)),
    responses((status = 200, description = "A page", content_type = "text/html")))]
pub async fn player(State(node): Shared, request: Parts) -> impl IntoResponse {
    // It may have to move to a node that joins the fleet after it was loaded.
    let nodes = if node.settings().is_in_fleet() { "'self' http: https:" } else { "'self'" };
    let sources = format!("connect-src {nodes}; img-src 'self'; media-src blob:");
    page(&node, &request, include_str!("watch/player.html"), 1, &sources)
}

/// One of those pages' files
#[utoipa::path(get, path = "/player/{file}", operation_id = "player_file", tag = "viewers", params(("file" = String, Path)),
    responses((status = 200, description = "A script, a style sheet or the icon")))]
pub async fn file(Segment(name): Segment) -> Result<impl IntoResponse, Problem> {
    let (_, text) = FILES.into_iter().find(|(own, _)| *own == name).ok_or(Problem::missing("such file"))?;
    Ok(([(header::CONTENT_TYPE, content_type(&name))], text))
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Listing {
    name: String,
    title: String,
    number: String,
    group: Option<String>,
    /// Where this node serves it.
    logo: Option<String>,
    /// It is open, and its picture can be had.
    has_picture: bool,
    /// Under `avtd demo`, the stream's bits a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    demo_rate: Option<u64>,
}

fn has_picture(channel: &Channel) -> bool {
    channel.timeline.last_entry().is_some_and(|entry| entry.coded().is_some())
}

/// The channels, as viewers may know them
#[utoipa::path(get, path = "/api/v1/lineup", operation_id = "viewers_lineup", tag = "viewers", security((), ("viewer" = [])),
    params(("name" = Option<String>, Query, description = "Only this channel")),
    responses((status = 200, body = Vec<Listing>), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn lineup(audience: Audience, State(node): Shared, request: Parts) -> Response {
    let only = super::guard::parameter(request.uri.query(), "name");
    let is_whole = only.is_none();
    let list = move || {
        let listing = |channel: &ChannelSettings| Listing {
            name: channel.name.0.clone(),
            title: channel.title().into(),
            number: channel.guide_number().into(),
            group: channel.group.as_deref().cloned(),
            logo: channel.logo.as_ref().map(|logo| image_link(&node, &audience, channel, logo)),
            has_picture: node.channel(&channel.name).is_some_and(|channel| has_picture(&channel)),
            demo_rate: node.demo.get().map(|link| link.stream_rate.0 as u64),
        };
        let settings = node.settings();
        let wanted = settings.channels.iter().filter(|own| only.as_ref().is_none_or(|name| *name == *own.name));
        Json(wanted.map(listing).collect::<Vec<_>>())
    };
    if is_whole { LISTS.build(list).await } else { list().into_response() }
}

/// The picture of a channel that is open
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/picture.jpg", operation_id = "lineup_picture", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path)),
    responses((status = 200, description = "JPEG", content_type = "image/jpeg"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn picture(
    _: Audience,
    State(node): Shared,
    Segment(name): Segment,
    request: Parts,
) -> Result<impl IntoResponse, Problem> {
    super::timeshift::ensure_live(&request)?;
    let jpeg =
        node.look_at_channel(channel_named(&node, &name)?, |format, frame| side_by_side(format, &[frame])).await?;
    Ok(([(header::CONTENT_TYPE, "image/jpeg"), (header::CACHE_CONTROL, "private, max-age=10")], jpeg))
}

/// Narrow a viewer's own link, under `avtd demo`
#[utoipa::path(post, path = "/api/v1/viewers/{key}/link", operation_id = "narrow_own_link", tag = "viewers", params(("key" = String, Path)),
    request_body = Choice, responses(Done))]
pub async fn narrow(State(node): Shared, Segment(key): Segment, body: Body) -> Result<StatusCode, Problem> {
    node.demo.get().ok_or(Problem::missing("demo running"))?;
    let focus = super::focus::of_key(&node, &key)?;
    let rate = Choice::read(&node, body).await?;
    for viewer in node.viewers().iter().filter(|viewer| Arc::ptr_eq(&viewer.focus, &focus)) {
        *viewer.bottleneck.lock() = rate;
    }
    Ok(StatusCode::NO_CONTENT)
}
