//! The routes that narrow a link under `avtd demo`.

use super::link::{Demo, SimulatedLink};
use crate::http::{Admin, Done, Problem, Segment, read_body, viewers_with_key};
use crate::resources::Resources;
use crate::viewer::Viewers;
use axum::Json;
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::StatusCode;
use containers::Bitrate;
use std::fmt::Display;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Link {
    /// The built-in viewer's id.
    viewer: u64,
    /// In bits a second.
    rate: u64,
    stream_rate: u64,
    /// Whether it narrows and widens by itself.
    automatic: bool,
}

#[derive(serde::Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Choice {
    /// In bits a second. Null lets the link change by itself again.
    rate: Option<f64>,
}

impl Choice {
    pub async fn read(resources: &Resources, body: Body) -> Result<Option<Bitrate>, Problem> {
        let invalid = |fault: &dyn Display| Problem::in_field(StatusCode::UNPROCESSABLE_ENTITY, "rate", fault);
        let choice: Self =
            serde_json::from_slice(&read_body(resources, body).await?).map_err(|fault| invalid(&fault))?;
        choice.rate.map(|rate| rate.to_string().parse::<Bitrate>()).transpose().map_err(|fault| invalid(&fault))
    }
}

fn link_of(demo: &Demo) -> Result<&SimulatedLink, Problem> {
    demo.link.get().ok_or(Problem::missing("demo running"))
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Demo>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(link, set_link)).routes(routes!(narrow))
}

/// The link of `avtd demo`'s built-in viewer
#[utoipa::path(get, path = "/api/v1/demo/link", tag = "console", security(("admin" = [])),
    responses((status = 200, body = Link), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn link(_: Admin, State(demo): State<Arc<Demo>>) -> Result<Json<Link>, Problem> {
    let link = link_of(&demo)?;
    let automatic = link.chosen.lock().is_none();
    Ok(Json(Link {
        viewer: link.viewer,
        rate: link.rate().0 as u64,
        stream_rate: link.stream_rate.0 as u64,
        automatic,
    }))
}

/// Set that link
#[utoipa::path(post, path = "/api/v1/demo/link", tag = "console", security(("admin" = [])), request_body = Choice,
    responses((status = 200, body = Link), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn set_link(
    admin: Admin,
    State(resources): State<Arc<Resources>>,
    State(demo): State<Arc<Demo>>,
    body: Body,
) -> Result<Json<Link>, Problem> {
    let own = link_of(&demo)?;
    let rate = Choice::read(&resources, body).await?;
    *own.chosen.lock() = rate;
    link(admin, State(demo)).await
}

/// Narrow a viewer's own link, under `avtd demo`
#[utoipa::path(post, path = "/api/v1/viewers/{key}/link", operation_id = "narrow_own_link", tag = "viewers", params(("key" = String, Path)),
    request_body = Choice, responses(Done))]
async fn narrow(
    State(viewers): State<Arc<Viewers>>,
    State(demo): State<Arc<Demo>>,
    Segment(key): Segment,
    body: Body,
) -> Result<StatusCode, Problem> {
    link_of(&demo)?;
    let narrowed = viewers_with_key(&viewers, &key)?;
    let rate = Choice::read(&viewers.resources, body).await?;
    for viewer in narrowed {
        *viewer.bottleneck.lock() = rate;
    }
    Ok(StatusCode::NO_CONTENT)
}
