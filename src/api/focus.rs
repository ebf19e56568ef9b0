//! The focal areas of a viewer, by its key or its public id, and of a channel.

use crate::channel::{Channels, Focus};
use crate::fleet::Fleet;
use crate::fleet::protocol::Order;
use crate::http::{
    Admin, Done, Problem, Segment, channel_named, count_post, focus_with_key, read_body, viewer_with_id,
};
use crate::resources::Resources;
use crate::source::SourceUrl;
use crate::viewer::Viewers;
use axum::Json;
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use std::sync::Arc;
use transrate::focus::{Area, AreaSet};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes")]
enum Answer {
    /// The areas in force
    #[response(status = 200)]
    Areas(#[to_schema] AreaSet),
    /// The old areas stay in force
    #[response(status = "4XX", content_type = "application/problem+json")]
    Refused(#[to_schema] Problem),
}

fn show(focus: &Focus) -> Json<AreaSet> {
    Json(focus.posted())
}

fn clear(focus: &Focus) -> StatusCode {
    focus.clear();
    StatusCode::NO_CONTENT
}

async fn post(resources: &Resources, focus: &Focus, body: Body) -> Result<Json<AreaSet>, Problem> {
    replace(resources, focus, &read_body(resources, body).await?)?;
    Ok(show(focus))
}

fn parse(json: &[u8]) -> Result<AreaSet, Problem> {
    let text = crate::text::decode(json)
        .map_err(|fault| Problem::new(StatusCode::BAD_REQUEST, format!("the body cannot be read: {fault}")))?;
    AreaSet::from_json(&text).map_err(|fault| match fault.field() {
        Some(field) => Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, &field, &fault),
        None => {
            Problem::new(StatusCode::BAD_REQUEST, format!("the body is not an object with \"areas\" in JSON: {fault}"))
        }
    })
}

pub fn take(resources: &Resources, focus: &Focus, set: &AreaSet) {
    focus.set(set);
    resources.metrics.focus_posts.inc();
}

/// Returns the set that it took.
pub fn replace(resources: &Resources, focus: &Focus, json: &[u8]) -> Result<AreaSet, Problem> {
    count_post(resources, focus)?;
    let set = parse(json)?;
    take(resources, focus, &set);
    Ok(set)
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Fleet>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(get_viewer, post_viewer, delete_viewer))
        .routes(routes!(get_channel, post_channel, delete_channel))
        .routes(routes!(get_connection, post_connection, delete_connection))
}

/// A viewer's areas
#[utoipa::path(get, path = "/api/v1/viewers/{key}/focus", tag = "focus", params(("key" = String, Path)), responses(Answer))]
async fn get_viewer(
    State(viewers): State<Arc<Viewers>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
) -> Result<Response, Problem> {
    if fleet.may_be_elsewhere(&key) {
        return fleet.relay(&key, Order::GetFocus).await;
    }
    Ok(show(&*focus_with_key(&viewers, &key)?).into_response())
}

/// Replace a viewer's areas
#[utoipa::path(post, path = "/api/v1/viewers/{key}/focus", tag = "focus", params(("key" = String, Path)), request_body = AreaSet, responses(Answer))]
async fn post_viewer(
    State(viewers): State<Arc<Viewers>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
    body: Body,
) -> Result<Response, Problem> {
    if fleet.may_be_elsewhere(&key) {
        return fleet.relay(&key, Order::SetFocus(parse(&read_body(&viewers.resources, body).await?)?)).await;
    }
    Ok(post(&viewers.resources, &*focus_with_key(&viewers, &key)?, body).await?.into_response())
}

/// Remove a viewer's areas
#[utoipa::path(delete, path = "/api/v1/viewers/{key}/focus", tag = "focus", params(("key" = String, Path)), responses(Done))]
async fn delete_viewer(
    State(viewers): State<Arc<Viewers>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(key): Segment,
) -> Result<Response, Problem> {
    if fleet.may_be_elsewhere(&key) {
        return fleet.relay(&key, Order::ClearFocus).await;
    }
    Ok(clear(&*focus_with_key(&viewers, &key)?).into_response())
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct ChannelAreas {
    /// Those that were posted.
    areas: Vec<Area>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl_ms: Option<u64>,
    /// Those from Frigate or ONVIF, which count while none are posted. Only a camera's channel has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    detected: Option<Vec<Area>>,
}

/// The areas for viewers who have none of their own
#[utoipa::path(get, path = "/api/v1/channels/{name}/focus", tag = "focus", params(("name" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = ChannelAreas), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn get_channel(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    Segment(name): Segment,
) -> Result<Json<ChannelAreas>, Problem> {
    let channel = channel_named(&channels, &name)?;
    let AreaSet { areas, ttl_ms } = channel.focus.posted();
    let is_rtsp = channel.settings.sources().any(|source| matches!(source, SourceUrl::Rtsp(_) | SourceUrl::Publish));
    let detected = (is_rtsp || channel.detected.has_frigate()).then(|| channel.detected.areas());
    Ok(Json(ChannelAreas { areas, ttl_ms, detected }))
}

/// Replace the areas for viewers who have none of their own
#[utoipa::path(post, path = "/api/v1/channels/{name}/focus", tag = "focus", params(("name" = String, Path)), security(("admin" = [])), request_body = AreaSet, responses(Answer))]
async fn post_channel(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(name): Segment,
    body: Body,
) -> Result<Json<AreaSet>, Problem> {
    let channel = channel_named(&channels, &name)?;
    let areas = post(channel.resources(), &channel.focus, body).await?;
    fleet.share_areas(&channel);
    Ok(areas)
}

/// Remove the areas for viewers who have none of their own
#[utoipa::path(delete, path = "/api/v1/channels/{name}/focus", tag = "focus", params(("name" = String, Path)), security(("admin" = [])), responses(Done))]
async fn delete_channel(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    State(fleet): State<Arc<Fleet>>,
    Segment(name): Segment,
) -> Result<StatusCode, Problem> {
    let channel = channel_named(&channels, &name)?;
    let done = clear(&channel.focus);
    fleet.share_areas(&channel);
    Ok(done)
}

/// A connection's areas
#[utoipa::path(get, path = "/api/v1/connections/{id}/focus", tag = "focus", params(("id" = String, Path)), security(("admin" = [])), responses(Answer))]
async fn get_connection(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
) -> Result<Json<AreaSet>, Problem> {
    Ok(show(&viewer_with_id(&viewers, &id)?.focus))
}

/// Replace a connection's areas
#[utoipa::path(post, path = "/api/v1/connections/{id}/focus", tag = "focus", params(("id" = String, Path)), security(("admin" = [])), request_body = AreaSet, responses(Answer))]
async fn post_connection(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
    body: Body,
) -> Result<Json<AreaSet>, Problem> {
    post(&viewers.resources, &viewer_with_id(&viewers, &id)?.focus, body).await
}

/// Remove a connection's areas
#[utoipa::path(delete, path = "/api/v1/connections/{id}/focus", tag = "focus", params(("id" = String, Path)), security(("admin" = [])), responses(Done))]
async fn delete_connection(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    Segment(id): Segment,
) -> Result<StatusCode, Problem> {
    Ok(clear(&viewer_with_id(&viewers, &id)?.focus))
}
