//! The channels as an M3U playlist.

use crate::guide::{Guide, guide_id, image_link};
use crate::http::{Audience, LISTS, Problem, carried_query, escaped, parameter, viewer_options};
use crate::resources::Resources;
use crate::settings::{Attribute, ChannelSettings, Settings};
use crate::timeshift::{catch_up_days, ensure_live};
use crate::viewer::read_switch;
use axum::extract::{FromRef, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::Response;
use std::fmt::Write;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// M3U has no escapes, so what would end a value or a line becomes something that does not.
fn inert(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c == '"' {
                '\''
            } else if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') {
                ' '
            } else {
                c
            }
        })
        .collect()
}

/// Those of a channel's `#EXTINF` line.
fn attributes<'a>(guide: &Guide, audience: &Audience, channel: &'a ChannelSettings) -> Vec<(&'a str, String)> {
    let guide_name = channel.attributes.get("tvg-name").map(|name| name.reveal());
    let own = [
        ("tvg-id", Some(guide_id(channel))),
        ("tvg-name", Some(guide_name.unwrap_or(channel.title()).into())),
        ("tvg-chno", Some(channel.guide_number().into())),
        ("tvg-logo", channel.logo.as_ref().map(|logo| image_link(guide, audience, channel, logo))),
        ("group-title", channel.group.as_deref().cloned()),
    ];
    let mut all: Vec<_> = own.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    for (key, value) in &channel.attributes {
        if all.iter().all(|(taken, _)| taken != key) {
            let is_image = Attribute::is_image(key);
            all.push((key, if is_image { image_link(guide, audience, channel, value) } else { value.reveal().into() }));
        }
    }
    all
}

fn is_of_catch_up(attribute: &str) -> bool {
    attribute.starts_with("catchup") || ["timeshift", "tvg-rec"].contains(&attribute)
}

/// The attributes by which Kodi and TiviMate go back in a channel. They put a time in the place of `{utc}`.
fn catch_up(url: &str, days: u64) -> [(&'static str, String); 3] {
    let separator = if url.contains('?') { '&' } else { '?' };
    [
        ("catchup", "default".into()),
        ("catchup-days", days.to_string()),
        ("catchup-source", format!("{url}{separator}start={{utc}}")),
    ]
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Guide>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(playlist))
}

/// The channels as an M3U playlist
///
/// The token and the options of /stream are copied into each URL.
#[utoipa::path(get, path = "/playlist.m3u", tag = "viewers", security((), ("viewer" = [])),
    params(("join" = Option<bool>, Query, description = "true: each URL leads to the fleet's best node")),
    responses((status = 200, description = "M3U", content_type = "audio/x-mpegurl"),
    (status = "4XX", body = Problem, content_type = "application/problem+json")))]
async fn playlist(
    audience: Audience,
    State(resources): State<Arc<Resources>>,
    State(guide): State<Arc<Guide>>,
    request: Parts,
) -> Result<Response, Problem> {
    ensure_live(&request)?;
    let query = carried_query(&viewer_options(&request, &resources.settings())?, audience.token.clone());
    let joins = parameter(request.uri.query(), "join").map_or(Ok(false), |value| read_switch("join", &value))?;
    let route = if joins { "join" } else { "stream" };
    // mpv knows a playlist whose first line has attributes only by this type, and only with no charset after it.
    let headers = [(header::CONTENT_TYPE, "audio/x-mpegurl")];
    Ok(LISTS.build(move || (headers, write_playlist(&resources.settings(), &guide, &audience, route, &query))).await)
}

fn write_playlist(settings: &Settings, guide: &Guide, audience: &Audience, route: &str, query: &str) -> String {
    let base_url = inert(&audience.base_url);
    let guide_url = format!("{base_url}/xmltv.xml{}", audience.token_query());
    let mut text = format!("#EXTM3U url-tvg=\"{guide_url}\" x-tvg-url=\"{guide_url}\"\n");
    for channel in settings.channels.iter().filter(|own| own.is_in_lineup() && audience.may_watch(own)) {
        let url = format!("{base_url}/{route}/{}{query}", escaped(&channel.name));
        let mut attributes = attributes(guide, audience, channel);
        if let Some(kept) = settings.timeshift_of(channel) {
            // A provider's would lead past this node.
            attributes.retain(|(key, _)| !is_of_catch_up(key));
            attributes.extend(catch_up(&url, catch_up_days(kept)));
        }
        text += "#EXTINF:-1";
        for (key, value) in attributes {
            _ = write!(text, " {key}=\"{}\"", inert(&value));
        }
        _ = writeln!(text, ",{}\n{url}", inert(channel.title()));
    }
    text
}
