//! The viewer's pages, which are part of the binary, and what they ask the node. None of it opens a source.

use super::console::content_type;
use super::preview::{Previews, side_by_side};
use crate::channel::{Channel, Channels};
use crate::demo::Demo;
use crate::guide::{Guide, image_link};
use crate::http::{Audience, EndsInSlash, LISTS, Problem, Segment, channel_named, frame_ancestors, parameter};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use crate::timeshift::ensure_live;
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; form-action 'self'";
const FILES: [(&str, &str); 10] = [
    ("style.css", include_str!("../../web/watch/style.css")),
    ("icon.svg", include_str!("../../web/console/icon.svg")),
    ("node.js", include_str!("../../web/watch/node.js")),
    ("fleet.js", include_str!("../../web/watch/fleet.js")),
    ("list.js", include_str!("../../web/watch/list.js")),
    ("player.js", include_str!("../../web/watch/player.js")),
    ("stream.js", include_str!("../../web/watch/stream.js")),
    ("edge.js", include_str!("../../web/watch/edge.js")),
    ("timeline.js", include_str!("../../web/watch/timeline.js")),
    ("focus.js", include_str!("../../web/watch/focus.js")),
];

/// Its links are relative, so that it works under any prefix. It lies `depth` folders below the root.
fn page(resources: &Resources, request: &Parts, html: &str, depth: usize, sources: &str) -> impl IntoResponse + use<> {
    let root = "../".repeat(depth + usize::from(request.extensions.get::<EndsInSlash>().is_some()));
    let policy = format!("{POLICY}; {sources}; frame-ancestors {}", frame_ancestors(&resources.settings()));
    let headers = [(header::CONTENT_TYPE, content_type(".html")), (header::REFERRER_POLICY, "no-referrer")];
    (headers, [(header::CONTENT_SECURITY_POLICY, policy)], html.replace("{root}", &root))
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Guide>: FromRef<S>,
    Arc<Previews>: FromRef<S>,
    Arc<Demo>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(list))
        .routes(routes!(player))
        .routes(routes!(file))
        .routes(routes!(lineup))
        .routes(routes!(picture))
}

/// The channels, as a page
#[utoipa::path(get, path = "/watch", operation_id = "list_page", tag = "viewers", responses((status = 200, description = "A page", content_type = "text/html")))]
async fn list(State(resources): State<Arc<Resources>>, request: Parts) -> impl IntoResponse {
    page(&resources, &request, include_str!("../../web/watch/list.html"), 0, "connect-src 'self'; img-src 'self'")
}

/// A page that plays a channel
///
/// It takes the options of /mp4.
#[utoipa::path(get, path = "/watch/{channel}", operation_id = "player_page", tag = "viewers", params(("channel" = String, Path)),
    responses((status = 200, description = "A page", content_type = "text/html")))]
async fn player(State(resources): State<Arc<Resources>>, request: Parts) -> impl IntoResponse {
    // It may have to move to a node that joins the fleet after it was loaded.
    let nodes = if resources.settings().is_in_fleet() { "'self' http: https:" } else { "'self'" };
    let sources = format!("connect-src {nodes}; img-src 'self'; media-src blob:");
    page(&resources, &request, include_str!("../../web/watch/player.html"), 1, &sources)
}

/// One of those pages' files
#[utoipa::path(get, path = "/player/{file}", operation_id = "player_file", tag = "viewers", params(("file" = String, Path)),
    responses((status = 200, description = "A script, a style sheet or the icon")))]
async fn file(Segment(name): Segment) -> Result<impl IntoResponse, Problem> {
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
async fn lineup(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(channels): State<Arc<Channels>>,
    State(guide): State<Arc<Guide>>,
    State(demo): State<Arc<Demo>>,
    request: Parts,
) -> Response {
    let only = parameter(request.uri.query(), "name");
    let is_whole = only.is_none();
    let list = move || {
        let listing = |channel: &ChannelSettings| Listing {
            name: channel.name.0.clone(),
            title: channel.title().into(),
            number: channel.guide_number().into(),
            group: channel.group.as_deref().cloned(),
            logo: channel.logo.as_ref().map(|logo| image_link(&guide, &audience, channel, logo)),
            has_picture: channels.configured(&channel.name).is_some_and(|channel| has_picture(&channel)),
            demo_rate: demo.link.get().map(|link| link.stream_rate.0 as u64),
        };
        let settings = resources.settings();
        let wanted = settings.channels.iter().filter(|own| only.as_ref().is_none_or(|name| *name == *own.name));
        Json(wanted.map(listing).collect::<Vec<_>>())
    };
    if is_whole { LISTS.build(list).await } else { list().into_response() }
}

/// The picture of a channel that is open
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/picture.jpg", operation_id = "lineup_picture", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path)),
    responses((status = 200, description = "JPEG", content_type = "image/jpeg"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn picture(
    _: Audience,
    State(channels): State<Arc<Channels>>,
    State(previews): State<Arc<Previews>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<impl IntoResponse, Problem> {
    ensure_live(&request)?;
    let jpeg = previews
        .look_at_channel(channel_named(&channels, &name)?, |format, frame| side_by_side(format, &[frame]))
        .await?;
    Ok(([(header::CONTENT_TYPE, "image/jpeg"), (header::CACHE_CONTROL, "private, max-age=10")], jpeg))
}
