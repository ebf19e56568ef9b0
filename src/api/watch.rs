//! The viewer's pages, which are part of the binary.

use super::console::content_type;
use crate::channel::Channels;
use crate::http::{EndsInSlash, Problem, Segment, frame_ancestors, parameter};
use crate::resources::Resources;
use crate::viewer::read_switch;
use axum::extract::{FromRef, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; form-action 'self'";

/// Each with its name.
macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[("icon.svg", include_str!("../../web/console/icon.svg")), $(($name, include_str!(concat!("../../web/watch/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "address.js",
    "boxes.js",
    "carriers.js",
    "cues.js",
    "cut.js",
    "dom.js",
    "edge.js",
    "fleet.js",
    "focus.js",
    "grid.js",
    "guide.js",
    "lineup.js",
    "list.js",
    "memory.js",
    "menu.js",
    "mse.js",
    "node.js",
    "overlay.js",
    "player.js",
    "playhead.js",
    "programmes.js",
    "recording.js",
    "screen.js",
    "setting.js",
    "state.js",
    "stream.js",
    "time.js",
    "timeline.js",
    "track-menus.js",
    "track-names.js",
    "tracks.js",
    "viewer.js",
    "webrtc.js",
    "style.css",
];

/// Its links are relative, so that it works under any prefix. It lies `depth` folders below the root.
fn page(resources: &Resources, request: &Parts, html: &str, depth: usize, sources: &str) -> impl IntoResponse + use<> {
    let root = "../".repeat(depth + usize::from(request.extensions.get::<EndsInSlash>().is_some()));
    let policy = format!("{POLICY}; {sources}; frame-ancestors {}", frame_ancestors(&resources.settings()));
    let headers = [(header::CONTENT_TYPE, content_type(".html")), (header::REFERRER_POLICY, "no-referrer")];
    (headers, [(header::CONTENT_SECURITY_POLICY, policy)], html.replace("{root}", &root))
}

/// The options that a page reads itself.
fn check_page_options(request: &Parts) -> Result<(), Problem> {
    let query = request.uri.query();
    if parameter(query, "delay").is_some_and(|delay| !["low", "smooth"].contains(&delay.as_str())) {
        return Err(Problem::in_field(StatusCode::BAD_REQUEST, "delay", "must be low or smooth"));
    }
    parameter(query, "controls").map(|text| read_switch("controls", &text)).transpose()?;
    Ok(())
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(list))
        .routes(routes!(player))
        .routes(routes!(file))
        .routes(routes!(super::tracks::tracks))
}

/// The channels, as a page
#[utoipa::path(get, path = "/watch", operation_id = "list_page", tag = "viewers",
    params(("grid" = Option<String>, Query, description = "Up to 16 channels to play side by side, with commas between them")),
    responses((status = 200, description = "A page", content_type = "text/html")))]
async fn list(State(resources): State<Arc<Resources>>, request: Parts) -> Result<impl IntoResponse, Problem> {
    check_page_options(&request)?;
    let html = match parameter(request.uri.query(), "grid") {
        Some(_) => include_str!("../../web/watch/grid.html"),
        None => include_str!("../../web/watch/list.html"),
    };
    Ok(page(&resources, &request, html, 0, "connect-src 'self'; img-src 'self'; media-src blob:"))
}

/// A page that plays a channel
///
/// It takes the options of /mp4, `delay=low` for WebRTC or `delay=smooth` for MSE, and `controls=0`.
#[utoipa::path(get, path = "/watch/{channel}", operation_id = "player_page", tag = "viewers", params(("channel" = String, Path)),
    responses((status = 200, description = "A page", content_type = "text/html")))]
async fn player(State(resources): State<Arc<Resources>>, request: Parts) -> Result<impl IntoResponse, Problem> {
    check_page_options(&request)?;
    // It may have to move to a node that joins the fleet after it was loaded.
    let nodes = if resources.settings().is_in_fleet() { "'self' http: https:" } else { "'self'" };
    let sources = format!("connect-src {nodes}; img-src 'self'; media-src blob:");
    Ok(page(&resources, &request, include_str!("../../web/watch/player.html"), 1, &sources))
}

/// One of those pages' files
#[utoipa::path(get, path = "/player/{file}", operation_id = "player_file", tag = "viewers", params(("file" = String, Path)),
    responses((status = 200, description = "A script, a style sheet or the icon")))]
async fn file(Segment(name): Segment) -> Result<impl IntoResponse, Problem> {
    let (_, text) = FILES.iter().copied().find(|(own, _)| *own == name).ok_or(Problem::missing("such file"))?;
    Ok(([(header::CONTENT_TYPE, content_type(&name))], text))
}
