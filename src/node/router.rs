//! Gathers the routes. Each is declared once, and that declaration is also its entry in the OpenAPI description.

use super::Node;
use crate::http::Problem;
use crate::output::{clip, hls, stream, webrtc};
use crate::{accounts, api, channel_api, demo, fleet, guide, timeshift};
use axum::http::{Method, StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Router};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{InfoBuilder, OpenApiBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[derive(Clone)]
struct Description(bytes::Bytes);

pub fn router(node: Node) -> Router {
    let info = InfoBuilder::new()
        .title("avtd")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(env!("CARGO_PKG_DESCRIPTION")));
    let (router, mut api) = OpenApiRouter::with_openapi(OpenApiBuilder::new().info(info).build())
        .merge(stream::routes::routes())
        .merge(stream::mux::routes())
        .merge(stream::m3u::routes())
        .merge(stream::hdhomerun::routes())
        .merge(stream::udpxy::routes())
        .merge(hls::routes())
        .merge(webrtc::routes())
        .merge(timeshift::routes())
        .merge(clip::routes())
        .merge(accounts::routes())
        .merge(fleet::routes())
        .merge(guide::routes())
        .merge(channel_api::routes())
        .merge(demo::routes())
        .merge(api::watch::routes())
        .merge(api::lineup::routes())
        .merge(api::console::routes())
        .merge(api::focus::routes())
        .merge(api::focus_socket::routes())
        .merge(api::preview::routes())
        .merge(api::status::routes())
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
