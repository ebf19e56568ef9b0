//! A channel as HLS (RFC 8216): a ladder of renditions, their playlists, and their segments.

use super::ladder::Bounds;
use super::players::{HlsPlayers, Mark, PlayerKey, Standing};
use super::playlist;
use super::rung::Rung;
use super::windows::HlsWindows;
use crate::channel::Channels;
use crate::http::{
    Audience, Line, Problem, carried_query, ensure_room, in_chunks, parameter, unmeasured, viewer_options,
};
use crate::resources::Resources;
use crate::timeshift::ensure_live;
use crate::viewer::{EndReason, Fetcher, ViewerOptions, Viewers};
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRef, Path, State};
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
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

/// The parameter by which an account's player is known.
const SESSION: &str = "avtd_session";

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
    Arc<HlsPlayers>: FromRef<S>,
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
    State(players): State<Arc<HlsPlayers>>,
    State(viewers): State<Arc<Viewers>>,
    path: Result<Path<(String, String)>, PathRejection>,
    request: Parts,
) -> Result<Response, Problem> {
    let Path((name, file)) = path.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "the path is not UTF-8"))?;
    let channel = audience.channel(&channels, &name, None)?;
    let file = File::named(&file).ok_or(Problem::missing("such file; open index.m3u8"))?;
    ensure_room(channel.resources(), &request)?;
    ensure_live(&request)?;
    let options = viewer_options(&request, &channel.resources().settings())?;
    let line = request.extensions.get::<Line>().ok_or(Problem::missing("connection"))?;
    let session = match file {
        File::Ladder => options.account.as_ref().map(|_| fastrand::u64(..)),
        _ => parameter(request.uri.query(), SESSION).and_then(|text| u64::from_str_radix(&text, 16).ok()),
    };
    let session = session.filter(|_| options.account.is_some());
    let key = PlayerKey::new(&channel, &options, session.map_or_else(|| origin(&request, &options), Mark::Session));
    if matches!(file, File::Ladder) {
        players.lift_bar(&key);
    }
    let known = players.hear(&key).map(watching).transpose()?;
    let is_head = request.method == Method::HEAD;
    let admit = || watching(players.admit(key.clone(), channel.clone(), line.peer, options.clone())?);
    let running = windows.running(&channel, &options.player.language);
    let rung = match file {
        File::Segment(rung, number) => {
            let window = running.ok_or(no_segment())?;
            let seconds = window.segment_seconds(number).ok_or(no_segment())?;
            // Its length is known only once it has been made.
            if is_head {
                return Ok(unmeasured(SEGMENT_HEADERS));
            }
            if !players.take_play_time(&options, seconds).await {
                return Err(Problem::new(
                    StatusCode::TOO_MANY_REQUESTS,
                    "this account is playing more than its max_streams",
                ));
            }
            let player = admit()?;
            player.viewer.segment_conversion.lock().clone_from(&window.conversion_steps.lock());
            let rendering = window.rendering(&channel, number, rung, options.max_rate).await?.ok_or(no_segment())?;
            let taking = player.take_segment(rendering.length, seconds, rendering.is_shrunk);
            player.viewer.ended.run_until_cancelled(taking).await.ok_or_else(|| ended(player.viewer.end_reason()))?;
            let body = in_chunks(rendering.length, move |range| rendering.read(range));
            return Ok(unshared(&options, (SEGMENT_HEADERS, body).into_response()));
        }
        _ if is_head && running.is_none() => return Ok(unmeasured(PLAYLIST_HEADERS)),
        File::Ladder => None,
        File::Playlist(rung) => Some(rung),
    };
    viewers.check_account_rate(&channel, &options)?;
    viewers.admit_downloader(line.peer.ip(), known.is_none().then_some(&options))?;
    drop(known);
    let segments =
        windows.open(channel.clone(), options.player.language.clone(), options.client).await?.listed().await?;
    // Some players ask for index.m3u8 twice, and a session that is never used must not replace another.
    if rung.is_some() && !is_head {
        admit()?;
    }
    let query = |asked_rate| {
        let query = carried_query(&ViewerOptions { asked_rate, ..options.clone() }, audience.token.clone());
        // It comes with an account's token, so the query is not empty.
        session.map_or(query.clone(), |session| format!("{query}&{SESSION}={session:x}"))
    };
    let text = match rung {
        Some(rung) => playlist::media(&segments, rung, &query(options.asked_rate)),
        None => {
            let scale = options.size.unwrap_or(*channel.resources().settings().size).scale();
            playlist::master(&segments, Bounds { cap: options.max_rate, scale, is_fixed: options.fixed }, query)
        }
    };
    Ok(unshared(&options, playlist_answer(text, &request)))
}

fn no_segment() -> Problem {
    Problem::missing("such segment, or no longer")
}

fn origin(request: &Parts, options: &ViewerOptions) -> Mark {
    let user_agent_hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(request.headers.get(header::USER_AGENT));
    Mark::Origin { client: options.client, user_agent_hash }
}

fn ended(reason: Option<EndReason>) -> Problem {
    let why = match reason {
        Some(EndReason::Replaced) => "a newer stream of your account has replaced this one",
        Some(EndReason::Disconnected) => "the operator has ended this stream",
        _ => "this stream has been ended",
    };
    Problem::new(StatusCode::FORBIDDEN, format!("{why}; open index.m3u8 to begin another"))
}

fn watching(standing: Standing) -> Result<Arc<Fetcher>, Problem> {
    match standing {
        Standing::Watching(player) => Ok(player),
        Standing::Barred(reason) => Err(ended(Some(reason))),
    }
}

/// A cache would go on serving an account that has ended, and give two players one session.
fn unshared(options: &ViewerOptions, mut response: Response) -> Response {
    if options.account.is_some() {
        response.headers_mut().remove(header::CACHE_CONTROL);
    }
    response
}
