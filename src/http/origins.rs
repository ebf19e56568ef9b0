//! Lets the pages of the sites in `allow_origins`, and those of the fleet's nodes, use the viewers' routes and no others.

use crate::settings::Settings;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};

const VIEWERS_ROUTES: [&str; 12] = [
    "/join/",
    "/stream/",
    "/mp4/",
    "/hls/",
    "/whep/",
    "/playlist.m3u",
    "/xmltv.xml",
    "/images/",
    "/clip/",
    "/api/v1/lineup",
    "/api/v1/viewers/",
    "/player/",
];

/// What the answer to a request gets.
pub fn headers(
    settings: &Settings,
    is_fleet_origin: impl Fn(&str) -> bool,
    path: &str,
    request: &HeaderMap,
) -> Vec<(HeaderName, HeaderValue)> {
    let is_recording = path.starts_with("/api/v1/channels/") && path.ends_with("/recording");
    let is_for_viewers = is_recording || VIEWERS_ROUTES.iter().any(|route| path.starts_with(route));
    if (settings.allow_origins.is_empty() && !settings.is_in_fleet()) || !is_for_viewers {
        return Vec::new();
    }
    let is_allowed = |origin: &&HeaderValue| {
        let origin = origin.to_str().unwrap_or_default();
        let is_of_fleet = settings.is_in_fleet() && is_fleet_origin(origin);
        is_of_fleet || settings.allow_origins.iter().any(|allowed| allowed.admits(origin))
    };
    let mut headers = vec![(header::VARY, HeaderValue::from_static("Origin"))];
    if let Some(origin) = request.get(header::ORIGIN).filter(is_allowed) {
        headers.extend([
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone()),
            (header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST, PATCH, DELETE")),
            (
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                HeaderValue::from_static("Authorization, Content-Type, If-Match, Range"),
            ),
            (
                header::ACCESS_CONTROL_EXPOSE_HEADERS,
                HeaderValue::from_static("Avtd-End, Avtd-Notice, Avtd-Position, ETag, Location"),
            ),
        ]);
    }
    headers
}

/// Who may put a viewer's page in a frame, as a content security policy lists them.
pub fn frame_ancestors(settings: &Settings) -> String {
    settings.allow_origins.iter().fold("'self'".into(), |list, origin| format!("{list} {}", origin.0))
}
