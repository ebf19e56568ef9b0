//! The node as an HDHomeRun tuner, which media servers know how to use.

use super::answer::StreamRequest;
use crate::channel::Channels;
use crate::http::{Audience, LISTS, Problem, Segment, escaped};
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use crate::television::{Device, MODEL, TUNERS};
use crate::timeshift::Timeshift;
use crate::viewer::Viewers;
use axum::Json;
use axum::extract::{FromRef, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// HDHomeRun clients append their paths to a base URL, so the token goes in its path.
fn device_url(audience: &Audience) -> String {
    let token = audience.token.iter().map(|token| format!("/t/{}", escaped(token)));
    audience.base_url.clone() + &token.collect::<String>()
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    OpenApiRouter::new()
        .routes(routes!(discover))
        .routes(routes!(device))
        .routes(routes!(lineup))
        .routes(routes!(lineup_status))
        .routes(routes!(scan))
        .routes(routes!(tune))
}

/// The node as an HDHomeRun tuner
#[utoipa::path(get, path = "/discover.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Object)))]
async fn discover(audience: Audience, State(resources): State<Arc<Resources>>) -> Json<Value> {
    let base = device_url(&audience);
    let id = Device::of(&resources.settings()).id;
    Json(json!({
        "FriendlyName": "avtd",
        "Manufacturer": "avtd",
        "ModelNumber": MODEL,
        "FirmwareName": "hdhomerun4_atsc",
        "FirmwareVersion": env!("CARGO_PKG_VERSION"),
        "DeviceID": format!("{id:08X}"),
        "DeviceAuth": "avtd",
        "TunerCount": TUNERS,
        "LineupURL": format!("{base}/lineup.json"),
        "BaseURL": base,
    }))
}

/// The tuner as a UPnP device
#[utoipa::path(get, path = "/device.xml", tag = "hdhomerun", security((), ("viewer" = [])),
    responses((status = 200, description = "A device description", content_type = "application/xml")))]
async fn device(audience: Audience, State(resources): State<Arc<Resources>>) -> impl IntoResponse {
    let description = Device::of(&resources.settings()).description(&device_url(&audience));
    ([(header::CONTENT_TYPE, "application/xml; charset=utf-8")], description)
}

/// The channels as an HDHomeRun line-up
#[utoipa::path(get, path = "/lineup.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Vec<Object>)))]
async fn lineup(audience: Audience, State(resources): State<Arc<Resources>>) -> Response {
    let base = device_url(&audience);
    let entry = move |channel: &ChannelSettings| {
        let number = channel.guide_number();
        json!({"URL": format!("{base}/auto/v{}", escaped(number)), "GuideNumber": number, "GuideName": channel.title()})
    };
    let list = move || {
        let settings = resources.settings();
        let offered = settings.channels.iter().filter(|own| own.is_in_lineup() && audience.may_watch(own));
        Json(offered.map(entry).collect::<Vec<_>>())
    };
    LISTS.build(list).await
}

/// That no channel scan is running
#[utoipa::path(get, path = "/lineup_status.json", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, body = Object)))]
async fn lineup_status(_: Audience) -> Json<Value> {
    Json(json!({"ScanInProgress": 0, "ScanPossible": 0, "Source": "Cable", "SourceList": ["Cable"]}))
}

/// Scan for channels
///
/// The line-up is always current, so a scan is over as soon as it is asked for.
#[utoipa::path(post, path = "/lineup.post", tag = "hdhomerun", security((), ("viewer" = [])), responses((status = 200, description = "Done")))]
async fn scan(_: Audience) {}

/// Watch a channel by its guide number
#[utoipa::path(get, path = "/auto/{channel}", tag = "hdhomerun", security((), ("viewer" = [])), params(("channel" = String, Path, description = "v and the number, like v5.1")),
    responses((status = 200, description = "MPEG-TS", content_type = "video/mp2t"), (status = 404, body = Problem, content_type = "application/problem+json")))]
async fn tune(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    Segment(wanted): Segment,
    request: StreamRequest,
) -> Result<Response, Problem> {
    let settings = request.settings();
    let mut offered = settings.channels.iter().filter(|own| own.is_in_lineup() && audience.may_watch(own));
    let found = offered.find(|own| wanted.strip_prefix('v') == Some(own.guide_number()));
    let channel = found.and_then(|channel| channels.configured(&channel.name));
    request.answer_recorder(channel.ok_or(Problem::missing("channel with that number"))?).await
}
