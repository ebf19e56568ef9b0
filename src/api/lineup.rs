//! What the viewer's pages ask the node about its channels. None of it opens a source.

use super::preview::{Previews, snapshot};
use crate::broadcast::UnixTime;
use crate::channel::{Channel, Channels, Signal};
use crate::demo::Demo;
use crate::guide::{Guide, Programme, image_link};
use crate::http::{Audience, BuildQueue, LISTS, Problem, Segment, parameter};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use crate::television::is_listed_as_radio;
use crate::timeshift::store::Moment;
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
/// Of one channel, in one answer.
const MOST_PROGRAMMES: usize = 10_000;

/// A provider's guide is on disk, so even a short list may wait for that.
static SHORT_LISTS: BuildQueue = BuildQueue::new();

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Guide>: FromRef<S>,
    Arc<Previews>: FromRef<S>,
    Arc<Demo>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(lineup)).routes(routes!(picture)).routes(routes!(programmes))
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
    is_radio: bool,
    is_recorded: bool,
    /// By the guide.
    now: Option<Programme>,
    next: Option<Programme>,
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
    let edition = guide.edition_at_hand(resources.settings()).await;
    let list = move || {
        let time = Moment::now().whole_seconds();
        let listing = |channel: &ChannelSettings| {
            let [now, next] = edition.of(channel).now_and_next(time);
            Listing {
                now,
                next,
                is_radio: is_listed_as_radio(channel)
                    || channels.configured(&channel.name).is_some_and(|own| own.is_radio()),
                name: channel.name.0.clone(),
                title: channel.title().into(),
                number: channel.guide_number().into(),
                group: channel.group.as_deref().cloned(),
                logo: channel.logo.as_ref().map(|logo| image_link(&guide, &audience, channel, logo)),
                has_picture: channels.configured(&channel.name).is_some_and(|channel| has_picture(&channel)),
                is_camera: channel.source.is_camera() && channel.parent.is_none(),
                is_recorded: timeshift.recording(&channel.name).is_some(),
                signal: channels
                    .configured(&channel.name)
                    .map_or(Signal::Idle, |channel| channel.signal(Instant::now())),
                demo_rate: demo.link.get().map(|link| link.stream_rate.0 as u64),
            }
        };
        let settings = resources.settings();
        let wanted = settings.channels.iter().filter(|own| only.is_empty() || only.contains(&*own.name));
        let wanted = wanted.filter(|own| own.is_in_lineup() && audience.may_watch(own));
        Json(wanted.map(listing).collect::<Vec<_>>())
    };
    if is_long { &LISTS } else { &SHORT_LISTS }.build(list).await
}

fn time_parameter(request: &Parts, name: &str) -> Result<Option<UnixTime>, Problem> {
    let read = |text: String| Moment::read(&text, Moment::now()).map(Moment::whole_seconds);
    let time = parameter(request.uri.query(), name).map(read).transpose();
    time.map_err(|fault| Problem::in_field(StatusCode::BAD_REQUEST, name, &fault))
}

/// A channel's programmes, by the guide
///
/// In the order of time, and at most 10,000. Those that have ended are listed as far back as the channel's recording reaches.
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/programmes", operation_id = "lineup_programmes", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path),
        ("start" = Option<String>, Query, description = "Only those that end after this time, in Unix seconds or as for /stream"),
        ("end" = Option<String>, Query, description = "Only those that begin before it")),
    responses((status = 200, body = Vec<Programme>), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn programmes(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(guide): State<Arc<Guide>>,
    State(timeshift): State<Arc<Timeshift>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let settings = resources.settings();
    let channel = settings.channels.iter().find(|own| *own.name == name && audience.may_watch(own));
    let channel = channel.cloned().ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let recorded = timeshift.recording(&name).and_then(|recording| recording.index().extent());
    let earliest = recorded.map_or(Moment::now(), |extent| extent.start).whole_seconds();
    let start = time_parameter(&request, "start")?.map_or(earliest, |asked| asked.max(earliest));
    let end = time_parameter(&request, "end")?.unwrap_or(UnixTime::MAX);
    let edition = guide.edition_at_hand(settings).await;
    Ok(SHORT_LISTS.build(move || Json(edition.of(&channel).between(start..end, MOST_PROGRAMMES))).await)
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
