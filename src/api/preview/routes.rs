//! What a channel shows, and what a viewer sees of it.

use super::jpeg::side_by_side;
use super::previews::{NoPreview, Previews};
use crate::channel::Channels;
use crate::http::{Admin, Problem, Segment, channel_named, parameter, viewer_with_id};
use crate::resources::Resources;
use crate::viewer::Viewers;
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::IntoResponse;
use std::sync::Arc;
use transrate::focus::Layout;
use transrate::live::Monitor;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const JPEG: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "image/jpeg")];

impl From<NoPreview> for Problem {
    fn from(why: NoPreview) -> Self {
        Self::new(
            if matches!(why, NoPreview::Busy) { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::CONFLICT },
            why.to_string(),
        )
    }
}

/// Running averages over about half a second, in raster order.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Macroblocks {
    columns: usize,
    rows: usize,
    /// The part that is displayed: left, top, width and height, in macroblocks.
    displayed: [f64; 4],
    /// The quantiser scale, where reference pictures coded it. For H.264 it is the step that the QP stands for.
    quantiser: Vec<u16>,
    /// The bits of its coefficients in a picture.
    bits: Vec<u16>,
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Previews>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(channel)).routes(routes!(viewer)).routes(routes!(macroblocks))
}

/// A channel's current picture
#[utoipa::path(get, path = "/api/v1/channels/{name}/preview.jpg", operation_id = "preview_channel", tag = "previews", params(("name" = String, Path)), security(("admin" = [])),
    responses((status = 200, description = "JPEG", content_type = "image/jpeg"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn channel(
    _: Admin,
    State(channels): State<Arc<Channels>>,
    State(previews): State<Arc<Previews>>,
    Segment(name): Segment,
) -> Result<impl IntoResponse, Problem> {
    Ok((
        JPEG,
        previews
            .look_at_channel(channel_named(&channels, &name)?, |format, frame| side_by_side(format, &[frame]))
            .await?,
    ))
}

/// A viewer's current picture, decoded from what it was sent
#[utoipa::path(get, path = "/api/v1/connections/{id}/preview.jpg", operation_id = "preview_connection", tag = "previews", security(("admin" = [])),
    params(("id" = String, Path), ("view" = Option<String>, Query, description = "received (the default), source, or both side by side")),
    responses((status = 200, description = "JPEG", content_type = "image/jpeg"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn viewer(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    State(previews): State<Arc<Previews>>,
    Segment(id): Segment,
    uri: Uri,
) -> Result<impl IntoResponse, Problem> {
    let sides = match parameter(uri.query(), "view").as_deref() {
        None | Some("received") => 1..2,
        Some("source") => 0..1,
        Some("both") => 0..2,
        Some(_) => return Err(Problem::in_field(StatusCode::BAD_REQUEST, "view", "must be received, source or both")),
    };
    let look = move |monitor: &Monitor| {
        let shown = monitor.shown.as_ref()?;
        Some(side_by_side(&shown.format, &[&*shown.source, &*shown.received][sides.clone()]))
    };
    Ok((JPEG, previews.look_at_viewer(viewer_with_id(&viewers, &id)?, look).await?))
}

/// The quantiser and the bits of each macroblock that a viewer is sent
#[utoipa::path(get, path = "/api/v1/connections/{id}/macroblocks", tag = "previews", params(("id" = String, Path)), security(("admin" = [])),
    responses((status = 200, body = Macroblocks), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn macroblocks(
    _: Admin,
    State(viewers): State<Arc<Viewers>>,
    State(previews): State<Arc<Previews>>,
    Segment(id): Segment,
) -> Result<Json<Macroblocks>, Problem> {
    let look = |monitor: &Monitor| {
        let layout = Some(Layout::of(&monitor.shown.as_ref()?.format))
            .filter(|layout| layout.columns * layout.rows == monitor.bits.len())?;
        let window = layout.displayed();
        let [quantiser, bits] = [&monitor.quantisers, &monitor.bits]
            .map(|values| values.iter().map(|value| value.round() as u16).collect());
        Some(Json(Macroblocks {
            columns: layout.columns,
            rows: layout.rows,
            displayed: [window.across.start, window.down.start, window.across.length, window.down.length],
            quantiser,
            bits,
        }))
    };
    Ok(previews.look_at_viewer(viewer_with_id(&viewers, &id)?, look).await?)
}
