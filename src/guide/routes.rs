//! The programme guide, and the images that it and the lists of channels lead to.

use super::Guide;
use super::fetch::Resource;
use super::printing::{Links, Printer};
use crate::http::{Audience, LISTS, Problem, Segment};
use crate::resources::Resources;
use crate::settings::{Attribute, ChannelSettings, web_url};
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream::try_unfold;
use std::sync::Arc;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// A browser that is sent to a provider's bytes runs nothing in them.
const INERT: (HeaderName, &str) = (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox");
const XML: (HeaderName, &str) = (header::CONTENT_TYPE, "application/xml; charset=utf-8");

/// Each piece of a guide takes a thread, however many viewers there are.
static PRINTING: Semaphore = Semaphore::const_new(2);

fn images_url(audience: &Audience) -> String {
    format!("{}/images/", audience.base_url)
}

/// What a viewer is given for an image that a channel names. A URL is replaced by one of this node's.
pub fn image_link(guide: &Guide, audience: &Audience, channel: &ChannelSettings, image: &Attribute) -> String {
    let Some(url) = web_url(image.reveal()) else { return image.reveal().into() };
    let reference = guide.reference(&Resource { url, is_trusted: !channel.is_listed });
    format!("{}{reference}{}", images_url(audience), audience.token_query())
}

fn links(guide: Arc<Guide>, audience: Arc<Audience>) -> Links {
    let start = images_url(&audience);
    let end = audience.token_query();
    let logo = move |channel: &ChannelSettings| {
        let logo = channel.logo.as_ref().filter(|logo| web_url(logo.reveal()).is_some())?;
        Some(image_link(&guide, &audience, channel, logo))
    };
    Links { start, end, logo: Box::new(logo) }
}

/// It is printed as the viewer takes it.
fn body(printer: Printer) -> Body {
    Body::from_stream(try_unfold(printer, |mut printer| async move {
        let _turn = PRINTING.acquire().await;
        let printing = move || printer.next_piece().map(|piece| (!piece.is_empty()).then_some((piece, printer)));
        spawn_blocking(printing).await?
    }))
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Guide>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(xmltv)).routes(routes!(image))
}

/// The programme guide
///
/// The viewer's channels, with the programmes that providers' guides and the broadcasts have for them.
#[utoipa::path(get, path = "/xmltv.xml", tag = "viewers", security((), ("viewer" = [])),
    responses((status = 200, description = "XMLTV", content_type = "application/xml"),
        (status = 502, description = "No guide could be fetched, and no broadcast has one", body = Problem, content_type = "application/problem+json")))]
async fn xmltv(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(guide): State<Arc<Guide>>,
) -> Response {
    let edition = guide.fresh_edition(&resources.settings()).await;
    // A player would take an empty guide in place of the one that it has.
    if edition.is_missing(&resources.settings()) {
        return Problem::new(StatusCode::BAD_GATEWAY, "no guide can be fetched; the log says why").into_response();
    }
    let answer = move || {
        let settings = resources.settings();
        let audience = Arc::new(audience);
        let is_wanted = |channel: &ChannelSettings| channel.is_in_lineup() && audience.may_watch(channel);
        let has_others = audience.account.as_ref().is_none_or(|account| account.channels.is_none());
        let printer = Printer::new(&edition, settings, is_wanted, has_others, links(guide, audience.clone()));
        ([XML, INERT], [(header::CONTENT_LENGTH, printer.length())], body(printer))
    };
    LISTS.build(answer).await
}

/// A logo or a poster
#[utoipa::path(get, path = "/images/{reference}", tag = "viewers", security((), ("viewer" = [])),
    params(("reference" = String, Path, description = "As a playlist, a line-up or the guide gave it")),
    responses((status = 200, description = "A raster image"),
        (status = 404, body = Problem, content_type = "application/problem+json"),
        (status = 502, description = "It could not be fetched", body = Problem, content_type = "application/problem+json")))]
async fn image(
    _: Audience,
    State(resources): State<Arc<Resources>>,
    State(guide): State<Arc<Guide>>,
    Segment(reference): Segment,
) -> Result<Response, Problem> {
    let outcome = guide.image(&reference, &resources.settings()).await.ok_or(Problem::missing("such image"))?;
    let unavailable = |failure| Problem::new(StatusCode::BAD_GATEWAY, format!("the image cannot be had: {failure}"));
    let image = outcome.map_err(unavailable)?;
    let headers = [(header::CONTENT_TYPE, image.media_type), (header::CACHE_CONTROL, "private, max-age=86400"), INERT];
    Ok((headers, image.bytes).into_response())
}
