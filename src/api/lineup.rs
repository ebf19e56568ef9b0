//! What the viewer's pages ask the node about its channels. None of it opens a source.

use super::preview::{Previews, snapshot};
use crate::channel::{Channel, Channels, Signal};
use crate::demo::Demo;
use crate::guide::{Guide, image_link};
use crate::http::{Audience, LISTS, Problem, Segment, parameter};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use crate::timeshift::{Timeshift, ensure_live};
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Instant;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// Of a picture that is asked for, in pixels.
const WIDTHS: RangeInclusive<usize> = 16..=8192;
/// A lineup of more names waits its turn among the long lists.
const MOST_QUICK_NAMES: usize = 16;

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Guide>: FromRef<S>,
    Arc<Previews>: FromRef<S>,
    Arc<Demo>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(lineup)).routes(routes!(picture))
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
    /// Its source is an RTSP URL, so the player prefers a low delay.
    is_camera: bool,
    is_recorded: bool,
    signal: Signal,
    /// Under `avtd demo`, the stream's bits a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    demo_rate: Option<u64>,
}

fn has_picture(channel: &Channel) -> bool {
    channel.timeline.last_entry().is_some_and(|entry| entry.coded().is_some())
}

/// The channels, as viewers may know them
#[utoipa::path(get, path = "/api/v1/lineup", operation_id = "viewers_lineup", tag = "viewers", security((), ("viewer" = [])),
    params(("name" = Option<String>, Query, description = "Only this channel. It may be given several times")),
    responses((status = 200, body = Vec<Listing>), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn lineup(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(channels): State<Arc<Channels>>,
    State(guide): State<Arc<Guide>>,
    State(demo): State<Arc<Demo>>,
    State(timeshift): State<Arc<Timeshift>>,
    request: Parts,
) -> Response {
    let query = form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes());
    let only: HashSet<_> = query.filter(|(key, _)| key == "name").map(|(_, name)| name.into_owned()).collect();
    let is_long = !(1..=MOST_QUICK_NAMES).contains(&only.len());
    let list = move || {
        let listing = |channel: &ChannelSettings| Listing {
            name: channel.name.0.clone(),
            title: channel.title().into(),
            number: channel.guide_number().into(),
            group: channel.group.as_deref().cloned(),
            logo: channel.logo.as_ref().map(|logo| image_link(&guide, &audience, channel, logo)),
            has_picture: channels.configured(&channel.name).is_some_and(|channel| has_picture(&channel)),
            is_camera: channel.source.is_camera(),
            is_recorded: timeshift.recording(&channel.name).is_some(),
            signal: channels.configured(&channel.name).map_or(Signal::Idle, |channel| channel.signal(Instant::now())),
            demo_rate: demo.link.get().map(|link| link.stream_rate.0 as u64),
        };
        let settings = resources.settings();
        let wanted = settings.channels.iter().filter(|own| only.is_empty() || only.contains(&*own.name));
        let wanted = wanted.filter(|own| audience.may_watch(own));
        Json(wanted.map(listing).collect::<Vec<_>>())
    };
    if is_long { LISTS.build(list).await } else { list().into_response() }
}

fn read_width(text: &str) -> Result<usize, Problem> {
    text.trim().parse().ok().filter(|width| WIDTHS.contains(width)).ok_or_else(|| {
        let fault = format!("must be a number of pixels from {} to {}", WIDTHS.start(), WIDTHS.end());
        Problem::in_field(StatusCode::BAD_REQUEST, "width", &fault)
    })
}

/// The picture of a channel that is open
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/picture.jpg", operation_id = "lineup_picture", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path), ("width" = Option<usize>, Query, description = "In pixels, from 16 to 8192. A picture is never enlarged")),
    responses((status = 200, description = "JPEG", content_type = "image/jpeg"), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn picture(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    State(previews): State<Arc<Previews>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<impl IntoResponse, Problem> {
    ensure_live(&request)?;
    let width = parameter(request.uri.query(), "width").map(|text| read_width(&text)).transpose()?;
    let jpeg = previews
        .look_at_channel(audience.channel(&channels, &name, None)?, move |format, frame| snapshot(format, frame, width))
        .await?;
    Ok(([(header::CONTENT_TYPE, "image/jpeg"), (header::CACHE_CONTROL, "private, max-age=10")], jpeg))
}
