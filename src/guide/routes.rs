//! The programme guide, and the images that it and the lists of channels lead to.

use super::Guide;
use super::fetch::Resource;
use crate::http::{Audience, LISTS, Problem, Segment};
use crate::resources::Resources;
use crate::settings::{Attribute, ChannelSettings, Settings, web_url};
use axum::body::Body;
use axum::extract::{FromRef, State};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use quick_xml::escape::escape;
use std::fmt::Write;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// A browser that is sent to a provider's bytes runs nothing in them.
const INERT: (HeaderName, &str) = (header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox");
const XML: (HeaderName, &str) = (header::CONTENT_TYPE, "application/xml; charset=utf-8");

fn images_url(audience: &Audience) -> String {
    format!("{}/images/", audience.base_url)
}

/// What a viewer is given for an image that a channel names. A URL is replaced by one of this node's.
pub fn image_link(guide: &Guide, audience: &Audience, channel: &ChannelSettings, image: &Attribute) -> String {
    let Some(url) = web_url(image.reveal()) else { return image.reveal().into() };
    let reference = guide.reference(&Resource { url, is_trusted: !channel.is_listed });
    format!("{}{reference}{}", images_url(audience), audience.token_query())
}

fn channels_alone(settings: &Settings, audience: &Audience) -> String {
    let plain = |text: &str| escape(text.replace(char::is_control, " ")).into_owned();
    let mut text = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<tv generator-info-name=\"avtd\">\n");
    for channel in settings.channels.iter().filter(|own| audience.may_watch(own)) {
        let id = plain(channel.tvg_id.as_ref().unwrap_or(&channel.name));
        _ = writeln!(text, "<channel id=\"{id}\"><display-name>{}</display-name></channel>", plain(channel.title()));
    }
    text + "</tv>\n"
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
/// The node's copy of the guides that `guide_url` or the playlist names. With none, it has only the channels.
#[utoipa::path(get, path = "/xmltv.xml", tag = "viewers", security((), ("viewer" = [])),
    responses((status = 200, description = "XMLTV", content_type = "application/xml"),
        (status = 502, description = "No guide could be fetched", body = Problem, content_type = "application/problem+json")))]
async fn xmltv(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(guide): State<Arc<Guide>>,
) -> Result<Response, Problem> {
    let settings = resources.settings();
    if super::sources(&settings).is_empty() {
        return Ok(LISTS.build(move || ([XML, INERT], channels_alone(&settings, &audience))).await);
    }
    let document = guide.document(settings).await;
    let unavailable = |failure| Problem::new(StatusCode::BAD_GATEWAY, format!("the guide cannot be had: {failure}"));
    let guide = document.map_err(unavailable)?.read(&images_url(&audience), &audience.token_query());
    Ok(([XML, INERT], [(header::CONTENT_LENGTH, guide.length)], Body::from_stream(guide.chunks)).into_response())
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
