//! The routes. Each is declared once, and that declaration is also its entry in the OpenAPI description.

mod body;
mod console;
mod fleet;
mod focus;
mod guard;
mod guide;
mod hls;
mod jpeg;
mod origins;
mod players;
mod preview;
mod problem;
mod relay;
mod server;
mod socket;
mod status;
mod stream;
mod timeshift;
mod udpxy;
mod watch;

pub use relay::obey;
pub use server::{Scheme, serve};
pub use timeshift::asks_for_recording;

use crate::node::Node;
use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Router};
use problem::Problem;
use std::sync::Arc;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{InfoBuilder, OpenApiBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

type Shared = axum::extract::State<Arc<Node>>;

#[derive(Clone)]
struct Description(bytes::Bytes);

fn router(node: Arc<Node>) -> Router {
    let info = InfoBuilder::new()
        .title("avtd")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(env!("CARGO_PKG_DESCRIPTION")));
    let (router, mut api) = OpenApiRouter::with_openapi(OpenApiBuilder::new().info(info).build())
        .routes(routes!(stream::stream))
        .routes(routes!(stream::mp4))
        .routes(routes!(hls::file))
        .routes(routes!(fleet::join))
        .routes(routes!(fleet::members))
        .routes(routes!(fleet::refuges))
        .routes(routes!(watch::list))
        .routes(routes!(watch::player))
        .routes(routes!(watch::file))
        .routes(routes!(watch::lineup))
        .routes(routes!(watch::picture))
        .routes(routes!(watch::narrow))
        .routes(routes!(focus::get_viewer, focus::post_viewer, focus::delete_viewer))
        .routes(routes!(focus::get_channel, focus::post_channel, focus::delete_channel))
        .routes(routes!(focus::get_connection, focus::post_connection, focus::delete_connection))
        .routes(routes!(timeshift::get_playback, timeshift::post_playback))
        .routes(routes!(timeshift::recording))
        .routes(routes!(socket::viewer))
        .routes(routes!(socket::channel))
        .routes(routes!(preview::channel))
        .routes(routes!(preview::viewer))
        .routes(routes!(preview::macroblocks))
        .routes(routes!(console::page))
        .routes(routes!(console::file))
        .routes(routes!(console::link, console::set_link))
        .routes(routes!(status::channels))
        .routes(routes!(status::viewers))
        .routes(routes!(status::connection, status::disconnect))
        .routes(routes!(status::metrics))
        .routes(routes!(status::health))
        .routes(routes!(status::readiness))
        .routes(routes!(players::playlist))
        .routes(routes!(guide::xmltv))
        .routes(routes!(guide::image))
        .routes(routes!(players::discover))
        .routes(routes!(players::lineup))
        .routes(routes!(players::lineup_status))
        .routes(routes!(players::scan))
        .routes(routes!(players::tune))
        .routes(routes!(udpxy::udp))
        .routes(routes!(udpxy::rtp))
        .routes(routes!(udpxy::status))
        .routes(routes!(description))
        .split_for_parts();
    let components = api.components.get_or_insert_default();
    components.add_security_scheme("admin", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components.add_security_scheme("viewer", SecurityScheme::ApiKey(ApiKey::Query(ApiKeyValue::new("token"))));
    router
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; /api/v1/openapi.json lists them")
        })
        .method_not_allowed_fallback(async |method: Method| {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route does not take {method}"))
        })
        .layer(Extension(Description(api.to_json().unwrap_or_default().into())))
        .with_state(node)
}

/// This description
#[utoipa::path(get, path = "/api/v1/openapi.json", tag = "node", responses((status = 200, description = "OpenAPI 3.1", content_type = "application/json")))]
async fn description(Extension(Description(json)): Extension<Description>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], json)
}
