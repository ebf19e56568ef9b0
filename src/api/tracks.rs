//! A channel's sound and subtitle tracks, for a player whose stream cannot tell it of them.

use crate::channel::Channels;
use crate::http::{Audience, Problem, Segment, viewer_options};
use crate::output::mp4::read_lead_up;
use crate::subtitles::{SubtitleReader, TrackList};
use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use std::sync::Arc;

/// The sound and subtitle tracks of a channel that is open
///
/// It opens no source. Captions are listed if the last few seconds had any.
#[utoipa::path(get, path = "/api/v1/lineup/{channel}/tracks", operation_id = "lineup_tracks", tag = "viewers", security((), ("viewer" = [])),
    params(
        ("channel" = String, Path),
        ("audio" = Option<String>, Query, description = "As for /mp4"),
        ("audio_pid" = Option<u16>, Query, description = "As for /mp4"),
        ("subtitles" = Option<String>, Query, description = "As for /mp4"),
    ),
    responses((status = 200, body = TrackList), (status = "4XX", body = Problem, content_type = "application/problem+json")))]
pub async fn tracks(
    audience: Audience,
    State(channels): State<Arc<Channels>>,
    Segment(name): Segment,
    request: Parts,
) -> Result<Json<TrackList>, Problem> {
    let channel = audience.channel(&channels, &name, None)?;
    let options = viewer_options(&request, &channel.resources().settings())?;
    let Some(entry) = channel.timeline.last_entry() else { return Ok(Json(TrackList::default())) };
    let mut reader = SubtitleReader::new(options.subtitles.unwrap_or_default());
    read_lead_up(&mut reader, &channel, &entry);
    reader.push(&entry.packets);
    let chosen_sound = options.player.choose_sound(entry.audio_tracks()).map(|track| track.pid.0);
    Ok(Json(TrackList { chosen_sound, ..reader.tracks().clone() }))
}
