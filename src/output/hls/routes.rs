//! A channel as HLS (RFC 8216): a ladder of renditions, their playlists, and their segments.

use super::ladder::Bounds;
use super::playlist;
use super::rung::Rung;
use super::window::HlsWindow;
use super::windows::HlsWindows;
use crate::channel::{Channel, Channels};
use crate::http::{Audience, Line, Problem, carried_query, ensure_room, in_chunks, unmeasured, viewer_options};
use crate::resources::Resources;
use crate::timeshift::ensure_live;
use crate::viewer::{ViewerOptions, Viewers};
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRef, Path, State};
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use containers::Bitrate;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::Write;
use std::sync::Arc;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

const PLAYLIST_HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_TYPE, "application/vnd.apple.mpegurl"),
    (header::CACHE_CONTROL, "max-age=1"),
    (header::VARY, "Accept-Encoding"),
];
const SEGMENT_HEADERS: [(HeaderName, &str); 2] =
    [(header::CONTENT_TYPE, "video/mp2t"), (header::CACHE_CONTROL, "max-age=60")];

enum File {
    Ladder,
    Playlist(Rung),
    Segment(Rung, u64),
}

impl File {
    fn named(name: &str) -> Option<Self> {
        let rung = |name: &str| Rung::ALL.into_iter().find(|rung| rung.name() == name);
        match name.rsplit_once('.')? {
            ("index", "m3u8") => Some(Self::Ladder),
            (stem, "m3u8") => rung(stem).map(Self::Playlist),
            (stem, "ts") => {
                stem.split_once('-').and_then(|(name, number)| Some(Self::Segment(rung(name)?, number.parse().ok()?)))
            }
            _ => None,
        }
    }
}

fn takes_gzip(request: &Parts) -> bool {
    let offered = request.headers.get(header::ACCEPT_ENCODING).and_then(|value| value.to_str().ok());
    offered.unwrap_or_default().split(',').any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let is_refused = weight.trim().strip_prefix("q=").is_some_and(|weight| weight.parse() == Ok(0.0));
        name.trim().eq_ignore_ascii_case("gzip") && !is_refused
    })
}

/// Compressed, if the client takes that (RFC 8216 6.2.1).
fn playlist_answer(text: String, request: &Parts) -> Response {
    let compress = || {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).ok()
    };
    match takes_gzip(request).then(compress).flatten() {
        Some(bytes) => (PLAYLIST_HEADERS, [(header::CONTENT_ENCODING, "gzip")], bytes).into_response(),
        None => (PLAYLIST_HEADERS, text).into_response(),
    }
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<HlsWindows>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(file))
}

/// Watch a channel as HLS
///
/// Open index.m3u8. It takes the options of /stream, and names the other files with those options and the token.
#[utoipa::path(get, path = "/hls/{channel}/{file}", operation_id = "hls", tag = "viewers", security((), ("viewer" = [])),
    params(("channel" = String, Path), ("file" = String, Path, description = "index.m3u8, or a file that it leads to")),
    responses(
        (status = 200, description = "A playlist or a segment"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = "5XX", body = Problem, content_type = "application/problem+json"),
    ))]
async fn file(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    State(windows): State<Arc<HlsWindows>>,
    State(viewers): State<Arc<Viewers>>,
    path: Result<Path<(String, String)>, PathRejection>,
    request: Parts,
) -> Result<Response, Problem> {
    let Path((name, file)) = path.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))?;
    let channel = channels.configured(&name).ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let file = File::named(&file).ok_or(Problem::missing("such file; open index.m3u8"))?;
    ensure_room(channel.resources(), &request)?;
    ensure_live(&request)?;
    let options = viewer_options(&request)?;
    let running = windows.running(&channel, &options.player.language);
    let rung = match file {
        File::Segment(rung, number) => {
            let window = running.ok_or(no_segment())?;
            return segment(&channel, &window, rung, number, options.max_rate, &request.method).await;
        }
        _ if request.method == Method::HEAD && running.is_none() => return Ok(unmeasured(PLAYLIST_HEADERS)),
        File::Ladder => None,
        File::Playlist(rung) => Some(rung),
    };
    if let Some(line) = request.extensions.get::<Line>() {
        viewers.admit_downloader(line.peer.ip())?;
    }
    let segments =
        windows.open(channel.clone(), options.player.language.clone(), options.client).await?.listed().await?;
    let query = |max_rate| carried_query(&ViewerOptions { max_rate, ..options.clone() }, audience.token.clone());
    let text = match rung {
        Some(rung) => playlist::media(&segments, rung, &query(options.max_rate)),
        None => {
            let scale = options.size.unwrap_or(*channel.resources().settings().size).scale();
            playlist::master(&segments, Bounds { cap: options.max_rate, scale, is_fixed: options.fixed }, query)
        }
    };
    Ok(playlist_answer(text, &request))
}

fn no_segment() -> Problem {
    Problem::missing("such segment, or no longer")
}

async fn segment(
    channel: &Channel,
    window: &HlsWindow,
    rung: Rung,
    number: u64,
    limit: Option<Bitrate>,
    method: &Method,
) -> Result<Response, Problem> {
    // Its length is known only once it has been made.
    if method == Method::HEAD {
        return window.has_segment(number).then(|| unmeasured(SEGMENT_HEADERS)).ok_or(no_segment());
    }
    let rendering = window.rendering(channel, number, rung, limit).await?.ok_or(no_segment())?;
    channel.metrics().bytes_out.inc_by(rendering.length as u64);
    Ok((SEGMENT_HEADERS, in_chunks(rendering.length, move |range| rendering.read(range))).into_response())
}
