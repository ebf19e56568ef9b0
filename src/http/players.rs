//! Lists of channels in the forms that players know: M3U, and HDHomeRun's JSON.

use super::Shared;
use super::body::LISTS;
use super::guard::{Audience, parameter};
use super::guide::image_link;
use super::problem::{Problem, Segment};
use crate::node::{Node, Wishes, read_switch};
use crate::settings::{Attribute, ChannelSettings, Textual};
use crate::units::Bitrate;
use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::Response;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use std::fmt::Write;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// Clients take this for the most streams that they may open.
const TUNERS: usize = 32;

/// As one part of a path, or as a value in a query.
pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

pub fn path(name: &str) -> String {
    format!("/stream/{}", escaped(name))
}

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
fn attributes<'a>(node: &Node, audience: &Audience, channel: &'a ChannelSettings) -> Vec<(&'a str, String)> {
    let guide_name = channel.attributes.get("tvg-name").map(|name| name.reveal());
    let own = [
        ("tvg-id", Some(channel.tvg_id.as_ref().unwrap_or(&channel.name).0.clone())),
        ("tvg-name", Some(guide_name.unwrap_or(channel.title()).into())),
        ("tvg-chno", Some(channel.guide_number().into())),
        ("tvg-logo", channel.logo.as_ref().map(|logo| image_link(node, audience, channel, logo))),
        ("group-title", channel.group.as_deref().cloned()),
    ];
    let mut all: Vec<_> = own.into_iter().filter_map(|(key, value)| Some((key, value?))).collect();
    for (key, value) in &channel.attributes {
        if all.iter().all(|(taken, _)| taken != key) {
            let is_image = Attribute::is_image(key);
            all.push((key, if is_image { image_link(node, audience, channel, value) } else { value.reveal().into() }));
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

/// A rate as people write it in a URL.
fn brief(Bitrate(bits): Bitrate) -> String {
    let unit = [(1e6, "M"), (1e3, "k")].into_iter().find(|(size, _)| bits % size == 0.0);
    unit.map_or(bits.to_string(), |(size, unit)| format!("{}{unit}", bits / size))
}

/// What a list passes on to the URLs in it, with its question mark. A viewer's key is for one player, and stays behind.
pub fn carried_query(wishes: &Wishes, token: Option<String>) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(wishes.max_rate.map(|rate| ("max_rate", brief(rate))))
        .extend_pairs(wishes.fixed.then_some(("adapt", "false")))
        .extend_pairs(wishes.size.map(|size| ("size", size.show())))
        .extend_pairs(wishes.key_interval.map(|interval| ("key_interval", interval.to_string())))
        .extend_pairs(wishes.wants_h264.then_some(("codec", "h264")))
        .extend_pairs(wishes.language.as_ref().map(|language| ("audio", language)))
        .extend_pairs(token.map(|token| ("token", token)))
        .finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

/// The channels as an M3U playlist
///
/// The token and the options of /stream are copied into each URL.
#[utoipa::path(get, path = "/playlist.m3u", tag = "viewers", security((), ("viewer" = [])),
    params(("join" = Option<bool>, Query, description = "true: each URL leads to the fleet's best node")),
    responses((status = 200, description = "M3U", content_type = "audio/x-mpegurl"),
    (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn playlist(audience: Audience, State(node): Shared, request: Parts) -> Result<Response, Problem> {
    super::timeshift::ensure_live(&request)?;
    let query = carried_query(&super::stream::wishes(&request)?, audience.token.clone());
    let joins = parameter(request.uri.query(), "join").map_or(Ok(false), |value| read_switch(&value));
    let joins = joins.map_err(|fault| Problem::in_field(StatusCode::BAD_REQUEST, "join", &fault))?;
    let route = if joins { "join" } else { "stream" };
    let headers = [(header::CONTENT_TYPE, "audio/x-mpegurl; charset=utf-8")];
    Ok(LISTS.build(move || (headers, write_playlist(&node, &audience, route, &query))).await)
}

fn write_playlist(node: &Node, audience: &Audience, route: &str, query: &str) -> String {
    let settings = node.settings();
    let base_url = inert(&audience.base_url);
    let mut text = String::from("#EXTM3U");
    if !crate::guide::sources(&settings).is_empty() {
        let guide = format!("{base_url}/xmltv.xml{}", audience.token_query());
        _ = write!(text, " url-tvg=\"{guide}\" x-tvg-url=\"{guide}\"");
    }
    text += "\n";
    for channel in &settings.channels {
        let url = format!("{base_url}/{route}/{}{query}", escaped(&channel.name));
        let mut attributes = attributes(node, audience, channel);
        if let Some(kept) = settings.timeshift_of(channel) {
            // A provider's would lead past this node.
            attributes.retain(|(key, _)| !is_of_catch_up(key));
            attributes.extend(catch_up(&url, super::timeshift::catch_up_days(kept)));
        }
        text += "#EXTINF:-1";
        for (key, value) in attributes {
            _ = write!(text, " {key}=\"{}\"", inert(&value));
        }
        _ = writeln!(text, ",{}\n{url}", inert(channel.title()));
    }
    text
}

/// HDHomeRun clients append their paths to a base URL, so the token goes in its path.
fn device_url(audience: &Audience) -> String {
    let token = audience.token.iter().map(|token| format!("/t/{}", escaped(token)));
    audience.base_url.clone() + &token.collect::<String>()
}

/// The node as an HDHomeRun tuner
#[utoipa::path(get, path = "/discover.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Object)))]
pub async fn discover(audience: Audience, State(node): Shared) -> Json<Value> {
    let (base, host) =
        (device_url(&audience), std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default());
    let id =
        crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(format!("{host}{}", *node.settings().listen).as_bytes());
    Json(json!({
        "FriendlyName": "avtd",
        "Manufacturer": "avtd",
        "ModelNumber": "HDHR4-2US",
        "FirmwareName": "hdhomerun4_atsc",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "DeviceID": format!("{id:08X}"),
        "DeviceAuth": "avtd",
        "TunerCount": TUNERS,
        "LineupURL": format!("{base}/lineup.json"),
        "BaseURL": base,
    }))
}

/// The channels as an HDHomeRun line-up
#[utoipa::path(get, path = "/lineup.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Vec<Object>)))]
pub async fn lineup(audience: Audience, State(node): Shared) -> Response {
    let base = device_url(&audience);
    let entry = move |channel: &ChannelSettings| {
        let number = channel.guide_number();
        json!({"URL": format!("{base}/auto/v{}", escaped(number)), "GuideNumber": number, "GuideName": channel.title()})
    };
    LISTS.build(move || Json(node.settings().channels.iter().map(entry).collect::<Vec<_>>())).await
}

/// That no channel scan is running
#[utoipa::path(get, path = "/lineup_status.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Object)))]
pub async fn lineup_status(_: Audience) -> Json<Value> {
    Json(json!({"ScanInProgress": 0, "ScanPossible": 0, "Source": "Cable", "SourceList": ["Cable"]}))
}

/// Scan for channels
///
/// The line-up is always current, so a scan is over as soon as it is asked for.
#[utoipa::path(post, path = "/lineup.post", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, description = "Done")))]
pub async fn scan(_: Audience) {}

/// Watch a channel by its guide number
#[utoipa::path(get, path = "/auto/{channel}", tag = "hdhomerun", security((), ("viewer" = [])), params(("channel" = String, Path, description = "v and the number, like v5.1")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = 404, body = Problem, content_type = "application/problem+json")))]
pub async fn tune(
    _: Audience,
    State(node): Shared,
    Segment(wanted): Segment,
    request: Parts,
) -> Result<Response, Problem> {
    let channel = || {
        let settings = node.settings();
        let found = settings.channels.iter().find(|own| wanted.strip_prefix('v') == Some(own.guide_number()));
        found.and_then(|channel| node.channel(&channel.name)).ok_or(Problem::missing("channel with that number"))
    };
    super::stream::watch(&node, &request, channel).await
}
