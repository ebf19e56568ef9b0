//! A channel as HLS (RFC 8216): a ladder of renditions, their playlists, and their segments.

use super::Shared;
use super::guard::Audience;
use super::players::carried_query;
use super::problem::Problem;
use super::stream::wishes;
use crate::node::{Take, Wishes};
use crate::pipeline::browser::{Rung, TARGET_SECONDS};
use crate::pipeline::convert::Scale;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use std::fmt::Write;
use std::sync::Arc;

/// `BANDWIDTH` is a peak, and segments to come may pass those so far by this much.
const HEADROOM: f64 = 1.25;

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
fn ladder(takes: &[Arc<Take>], wishes: &Wishes, scale: Scale, query: &str) -> String {
    let mut text = String::from("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-INDEPENDENT-SEGMENTS\n");
    let Some(newest) = takes.last().map(|take| &take.segment) else { return text };
    for rung in Rung::ALL.into_iter().filter(|rung| scale == Scale::Full || rung.scale() == scale) {
        // A segment that a break cut short is mostly its key picture, and counts as if it had lasted a second.
        let rates = takes.iter().map(|take| take.segment.rate(rung) * take.segment.seconds.min(1.0));
        let peak = HEADROOM * rates.fold(0.0, f64::max);
        if rung != Rung::Low && wishes.max_rate.is_some_and(|cap| peak > cap.0) {
            continue;
        }
        let (size, codecs) = (newest.size(rung), newest.codecs(rung));
        _ = writeln!(text, "#EXT-X-STREAM-INF:BANDWIDTH={peak:.0},RESOLUTION={size},CODECS=\"{codecs}\"");
        _ = writeln!(text, "{}.m3u8{query}", rung.name());
        if wishes.fixed {
            break;
        }
    }
    text
}

fn playlist(takes: &[Arc<Take>], rung: Rung, query: &str) -> String {
    let mut text = format!("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:{TARGET_SECONDS}\n");
    for (index, take) in takes.iter().enumerate() {
        if index == 0 {
            _ = writeln!(text, "#EXT-X-MEDIA-SEQUENCE:{}\n#EXT-X-DISCONTINUITY-SEQUENCE:{}", take.number, take.breaks);
        } else if take.segment.follows_break {
            text += "#EXT-X-DISCONTINUITY\n";
        }
        _ = writeln!(text, "#EXTINF:{:.3},\n{}-{}.ts{query}", take.segment.seconds, rung.name(), take.number);
    }
    text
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
pub async fn file(
    audience: Audience,
    State(node): Shared,
    path: Result<Path<(String, String)>, PathRejection>,
    request: Parts,
) -> Result<Response, Problem> {
    let Path((name, file)) = path.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))?;
    let channel = node.channel(&name).ok_or(Problem::missing(&format!("channel {name:?}")))?;
    let file = File::named(&file).ok_or(Problem::missing("such file; open index.m3u8"))?;
    super::server::ensure_room(&node, &request)?;
    let wishes = wishes(&request)?;
    let query = carried_query(&wishes, audience.token);
    let reel = node.reel(channel.clone(), wishes.language.clone()).await?;
    let text = match file {
        File::Ladder => {
            ladder(&reel.listed().await?, &wishes, wishes.size.unwrap_or(*node.settings().size).scale(), &query)
        }
        File::Playlist(rung) => playlist(&reel.listed().await?, rung, &query),
        File::Segment(rung, number) => {
            let bytes =
                reel.rendering(&node, number, rung).await?.ok_or(Problem::missing("such segment, or no longer"))?;
            channel.metrics(&node).bytes_out.inc_by(bytes.len() as u64);
            return Ok(
                ([(header::CONTENT_TYPE, "video/mp2t"), (header::CACHE_CONTROL, "max-age=60")], bytes).into_response()
            );
        }
    };
    Ok(([(header::CONTENT_TYPE, "application/vnd.apple.mpegurl"), (header::CACHE_CONTROL, "max-age=1")], text)
        .into_response())
}
