//! udpxy's URLs, for the multicast groups that the settings allow.

use super::answer::{Container, StreamRequest};
use super::groups::{Group, Groups, channel_name, is_allowed};
use super::udpxy_url;
use crate::http::{Audience, Problem};
use crate::net::Endpoint;
use crate::resources::Resources;
use crate::settings::Settings;
use crate::timeshift::{Timeshift, ensure_live};
use crate::viewer::Viewers;
use axum::extract::{FromRef, State};
use axum::http::{Method, StatusCode};
use axum::response::{Html, Response};
use axum::routing::get;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

fn ensure_enabled(settings: &Settings) -> Result<(), Problem> {
    let is_off = settings.udpxy_allow.is_empty();
    if is_off {
        Err(Problem::new(StatusCode::NOT_FOUND, "udpxy's routes are off; --udpxy-allow turns them on"))
    } else {
        Ok(())
    }
}

async fn relay(audience: &Audience, groups: &Groups, request: StreamRequest) -> Result<Response, Problem> {
    let settings = request.settings();
    ensure_enabled(&settings)?;
    ensure_live(&request.parts)?;
    let (_, place) = request.parts.uri.path().trim_start_matches('/').split_once('/').unwrap_or_default();
    let endpoint = udpxy_url::endpoint(place)
        .ok_or(Problem::new(StatusCode::BAD_REQUEST, "expected [source@]group:port, like /udp/239.1.1.1:1234"))?;
    let group = endpoint.address.ip();
    if !is_allowed(&settings, group) || !audience.may_watch_name(&channel_name(&endpoint), &settings) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            format!("{group} is not a multicast group that udpxy_allow names"),
        ));
    } else if request.parts.method == Method::HEAD {
        return request.head(Container::TransportStream);
    }
    let interface = settings.udpxy_interface.as_deref().cloned();
    request.answer_recorder(groups.channel(Endpoint { interface, ..endpoint }).await?).await
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
    Arc<Groups>: FromRef<S>,
{
    let described = OpenApiRouter::new().routes(routes!(udp)).routes(routes!(rtp)).routes(routes!(status));
    // OpenAPI has no way to write a path of any depth.
    described.route("/udp/{group}/{*label}", get(udp)).route("/rtp/{group}/{*label}", get(rtp))
}

/// Watch a multicast group
///
/// UDP and RTP are told apart by content, on either route. A label or a file name after the port is ignored.
#[utoipa::path(get, path = "/udp/{group}", tag = "udpxy", security((), ("viewer" = [])), params(("group" = String, Path, description = "[source@]group:port")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn udp(
    audience: Audience,
    State(groups): State<Arc<Groups>>,
    request: StreamRequest,
) -> Result<Response, Problem> {
    relay(&audience, &groups, request).await
}

/// Watch a multicast group of RTP
#[utoipa::path(get, path = "/rtp/{group}", tag = "udpxy", security((), ("viewer" = [])), params(("group" = String, Path, description = "[source@]group:port")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn rtp(
    audience: Audience,
    State(groups): State<Arc<Groups>>,
    request: StreamRequest,
) -> Result<Response, Problem> {
    relay(&audience, &groups, request).await
}

/// The groups that are open
#[utoipa::path(get, path = "/status", operation_id = "udpxy_status", tag = "udpxy", security((), ("viewer" = [])), responses((status = 200, description = "A page", content_type = "text/html")))]
async fn status(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(groups): State<Arc<Groups>>,
) -> Result<Html<String>, Problem> {
    ensure_enabled(&resources.settings())?;
    let mut groups = groups.all().await;
    groups.retain(|group| audience.may_watch(&group.channel.settings));
    // A group's name is made of parsed addresses, so it needs no escaping.
    let rows = groups.iter().map(|Group { endpoint, channel }| {
        let rate = channel.timeline.newest().map(|unit| unit.rates.whole).unwrap_or_default();
        format!("<tr><td>{endpoint}</td><td>{}</td><td>{rate}</td></tr>", channel.viewers())
    });
    Ok(Html(format!(
        "<!doctype html><html lang=\"en\"><title>avtd: udpxy status</title><h1>udpxy status</h1><p>Active clients: {}</p>\
         <table><tr><th>Group</th><th>Clients</th><th>Rate</th></tr>{}</table></html>\n",
        groups.iter().map(|group| group.channel.viewers()).sum::<usize>(),
        rows.collect::<String>()
    )))
}
