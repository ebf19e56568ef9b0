//! A channel as HLS (RFC 8216): a ladder of renditions, their playlists, and their segments.

use super::rung::Rung;
use super::segmenter::TARGET_SECONDS;
use super::window::{HlsSegment, HlsWindow};
use super::windows::HlsWindows;
use crate::channel::{Channel, Channels};
use crate::http::{Audience, Problem, carried_query, ensure_room, in_chunks, unmeasured, viewer_options};
use crate::resources::Resources;
use crate::timeshift::ensure_live;
use crate::viewer::ViewerOptions;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRef, Path, State};
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::fmt::Write;
use std::sync::Arc;
use transrate::convert::Scale;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

/// `BANDWIDTH` is a peak, and segments to come may pass those so far by this much.
const HEADROOM: f64 = 1.25;
const PLAYLIST_HEADERS: [(HeaderName, &str); 2] =
    [(header::CONTENT_TYPE, "application/vnd.apple.mpegurl"), (header::CACHE_CONTROL, "max-age=1")];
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

/// The lowest rung is offered whatever the cap.
fn ladder(segments: &[Arc<HlsSegment>], options: &ViewerOptions, scale: Scale, query: &str) -> String {
    let mut text = String::from("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-INDEPENDENT-SEGMENTS\n");
    let Some(newest) = segments.last().map(|entry| &entry.segment) else { return text };
    let Some(video) = newest.video else {
        let (peak, codecs) = (HEADROOM * newest.rate(Rung::Source), newest.codecs(Rung::Source));
        return format!("{text}#EXT-X-STREAM-INF:BANDWIDTH={peak:.0},CODECS=\"{codecs}\"\nsource.m3u8{query}\n");
    };
    for rung in Rung::ALL.into_iter().filter(|rung| scale == Scale::Full || rung.scale() == scale) {
        // A segment that a break cut short is mostly its key picture, and counts as if it had lasted a second.
        let rates = segments.iter().map(|entry| entry.segment.rate(rung) * entry.segment.seconds.min(1.0));
        let peak = HEADROOM * rates.fold(0.0, f64::max);
        if rung != Rung::Low && options.max_rate.is_some_and(|cap| peak > cap.0) {
            continue;
        }
        let (size, codecs) = (video.size(rung), newest.codecs(rung));
        _ = writeln!(text, "#EXT-X-STREAM-INF:BANDWIDTH={peak:.0},RESOLUTION={size},CODECS=\"{codecs}\"");
        _ = writeln!(text, "{}.m3u8{query}", rung.name());
        if options.fixed {
            break;
        }
    }
    text
}

fn playlist(segments: &[Arc<HlsSegment>], rung: Rung, query: &str) -> String {
    let mut text = format!("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:{TARGET_SECONDS}\n");
    for (index, entry) in segments.iter().enumerate() {
        if index == 0 {
            _ = writeln!(
                text,
                "#EXT-X-MEDIA-SEQUENCE:{}\n#EXT-X-DISCONTINUITY-SEQUENCE:{}",
                entry.number, entry.breaks
            );
        } else if entry.segment.follows_break {
            text += "#EXT-X-DISCONTINUITY\n";
        }
        _ = writeln!(text, "#EXTINF:{:.3},\n{}-{}.ts{query}", entry.segment.seconds, rung.name(), entry.number);
    }
    text
}

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<HlsWindows>: FromRef<S>,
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
    path: Result<Path<(String, String)>, PathRejection>,
    request: Parts,
) -> Result<Response, Problem> {
    let Path((name, file)) = path.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))?;
    let channel = channels.configured(&name).ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let file = File::named(&file).ok_or(Problem::missing("such file; open index.m3u8"))?;
    ensure_room(channel.resources(), &request)?;
    ensure_live(&request)?;
    let options = viewer_options(&request)?;
    let query = carried_query(&options, audience.token);
    let running = windows.running(&channel, &options.player.language);
    let rung = match file {
        File::Segment(rung, number) => {
            let window = running.ok_or(no_segment())?;
            return segment(&channel, &window, rung, number, &request.method).await;
        }
        _ if request.method == Method::HEAD && running.is_none() => return Ok(unmeasured(PLAYLIST_HEADERS)),
        File::Ladder => None,
        File::Playlist(rung) => Some(rung),
    };
    let segments =
        windows.open(channel.clone(), options.player.language.clone(), options.client).await?.listed().await?;
    let text = match rung {
        Some(rung) => playlist(&segments, rung, &query),
        None => {
            ladder(&segments, &options, options.size.unwrap_or(*channel.resources().settings().size).scale(), &query)
        }
    };
    Ok((PLAYLIST_HEADERS, text).into_response())
}

fn no_segment() -> Problem {
    Problem::missing("such segment, or no longer")
}

async fn segment(
    channel: &Channel,
    window: &HlsWindow,
    rung: Rung,
    number: u64,
    method: &Method,
) -> Result<Response, Problem> {
    // Its length is known only once it has been made.
    if method == Method::HEAD && rung != Rung::Source {
        return window.has_segment(number).then(|| unmeasured(SEGMENT_HEADERS)).ok_or(no_segment());
    }
    let rendering = window.rendering(channel, number, rung).await?.ok_or(no_segment())?;
    if method != Method::HEAD {
        channel.metrics().bytes_out.inc_by(rendering.length as u64);
    }
    Ok((SEGMENT_HEADERS, in_chunks(rendering.length, move |range| rendering.read(range))).into_response())
}
