//! `/stream` and `/mp4`.

use super::answer::{Container, StreamRequest};
use crate::channel::Channels;
use crate::http::{Audience, Problem, Segment};
use crate::resources::Resources;
use crate::timeshift::Timeshift;
use crate::viewer::Viewers;
use axum::extract::{FromRef, State};
use axum::http::header;
use axum::response::Response;
use std::sync::Arc;
use transrate::stages::KeyInterval;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub fn routes<S: Clone + Send + Sync + 'static>() -> OpenApiRouter<S>
where
    Arc<Resources>: FromRef<S>,
    Arc<Channels>: FromRef<S>,
    Arc<Viewers>: FromRef<S>,
    Arc<Timeshift>: FromRef<S>,
{
    OpenApiRouter::new().routes(routes!(stream)).routes(routes!(mp4)).routes(routes!(super::socket::mp4_socket))
}

/// Watch a channel
///
/// The stream starts at the last key picture, and has no end. A silent channel holds the connection until data comes.
#[utoipa::path(get, path = "/stream/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path, description = "Its name, with or without .ts"),
        ("viewer" = Option<String>, Query, description = "A secret of the viewer's choosing, for posting focal areas"),
        ("player_id" = Option<String>, Query, description = "A secret of the player's choosing. Its older stream is ended before this one is counted"),
        ("displace" = Option<bool>, Query, description = "false: answer 403 rather than end another stream of the account"),
        ("max_rate" = Option<String>, Query, description = "A cap on the whole stream, like 2M"),
        ("group" = Option<String>, Query, description = "A key of the client's choosing, for its streams that share a bottleneck"),
        ("weight" = Option<f32>, Query, description = "Within its group, from 0.01 to 100; 4 halves its quantiser step"),
        ("adapt" = Option<bool>, Query, description = "false: do not follow the link"),
        ("size" = Option<String>, Query, description = "full, half, or auto"),
        ("resizable" = Option<bool>, Query, description = "true: the player can take a change of size, so the default is auto"),
        ("key_interval" = Option<String>, Query, description = "The longest time between a shrunk stream's key pictures, like 10s; or source"),
        ("codec" = Option<String>, Query, description = "source, or h264"),
        ("start" = Option<String>, Query, description = "Of a recorded channel: Unix seconds, RFC 3339, or a time from now like -90s"),
        ("end" = Option<String>, Query, description = "Where a clip ends, in the same forms"),
        ("speed" = Option<f64>, Query, description = "From -64 to 64"),
    ),
    responses(
        (status = 200, description = "MPEG-TS", content_type = "video/mp2t"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = 502, description = "Its source opens on demand, and has refused", body = Problem, content_type = "application/problem+json"),
        (status = 503, description = "The node is overloaded", body = Problem, content_type = "application/problem+json"),
    ))]
async fn stream(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    Segment(name): Segment,
    request: StreamRequest,
) -> Result<Response, Problem> {
    // Another node's viewers may join at any key picture, and it may record.
    let is_node =
        request.parts.headers.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"avtd/"));
    let key_interval = if is_node { KeyInterval::Source } else { *request.settings().key_interval };
    request.answer(audience.channel(&channels, &name, Some(".ts"))?, Container::TransportStream, key_interval).await
}

/// Watch a channel in a browser
///
/// H.264 and AAC, with the options of /stream. The header Avtd-Notice says why a channel's sound is left out.
#[utoipa::path(get, path = "/mp4/{channel}", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path, description = "Its name, with or without .mp4"),
        ("audio" = Option<String>, Query, description = "The language of the sound, like en or eng"),
        ("audio_pid" = Option<u16>, Query, description = "The PID of the sound. It goes before audio, if the channel has it"),
        ("subtitles" = Option<String>, Query, description = "on, off, a language, a teletext page or a track's id. The tracks and the cues come in emsg boxes"),
        ("accept" = Option<String>, Query, description = "hevc: the player decodes HEVC, so that is not converted to H.264"),
    ),
    responses(
        (status = 200, description = "Fragmented MP4", content_type = "video/mp4"),
        (status = "4XX", body = Problem, content_type = "application/problem+json"),
        (status = "5XX", body = Problem, content_type = "application/problem+json"),
    ))]
async fn mp4(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    Segment(name): Segment,
    request: StreamRequest,
) -> Result<Response, Problem> {
    let key_interval = *request.settings().key_interval;
    request.answer(audience.channel(&channels, &name, Some(".mp4"))?, Container::Mp4, key_interval).await
}
