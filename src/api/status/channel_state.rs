//! What the API says of one channel.

use crate::channel::{Channel, Condition, Health, Owner, Severity, SourceState};
use crate::http::escaped;
use crate::settings::ChannelSettings;
use containers::Fault;
use serde::Serialize;
use std::collections::BTreeMap;
use transrate::live::Handling;
use utoipa::ToSchema;

/// What a channel can do for a viewer whose link congests.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Adaptation {
    /// MPEG-1, MPEG-2, H.264 and HEVC: every picture, in fewer bits. Only here do focal areas work.
    Requantise,
    /// HEVC, H.264 that is out of scope, and video that the CPU cannot recode in time: fewer pictures.
    DropPictures,
    /// Radio, scrambled or oversize video and other codecs are only relayed.
    None,
    /// The source has not been seen yet.
    Unknown,
}

#[derive(Serialize, ToSchema)]
pub struct ChannelState {
    name: String,
    title: String,
    /// None for a group that one of udpxy's URLs has opened, and for the source of a multiplex's programmes.
    number: Option<String>,
    group: Option<String>,
    /// Where to watch it.
    path: String,
    /// Without credentials: of an HTTP source, only the server.
    source: String,
    backup: Option<String>,
    programme: Option<u16>,
    state: SourceState,
    health: Condition,
    severity: Severity,
    /// Why its health is what it is.
    cause: Option<String>,
    /// Why the source last failed, what it sends if no transport stream, or why its MPEG video cannot be shrunk.
    error: Option<String>,
    /// The video's, like "MPEG-2 video".
    codec: Option<&'static str>,
    scrambled: bool,
    width: Option<usize>,
    height: Option<usize>,
    adaptation: Adaptation,
    /// Why pictures are dropped and not requantised.
    adaptation_reason: Option<String>,
    /// Whether it can be requantised, and so focused.
    focusable: bool,
    /// Where `auto_focus` sees movement.
    found_areas: Vec<transrate::focus::Area>,
    /// Bits a second, without null packets. Zero unless picture or sound is coming.
    rate: u64,
    viewers: usize,
    /// Faults in the source so far, by kind.
    errors: BTreeMap<&'static str, u64>,
    seconds_since_error: Option<u64>,
}

pub fn rate_of(channel: &Channel) -> u64 {
    let is_delivering = matches!(channel.state(), SourceState::Live | SourceState::Backup);
    channel.timeline.newest().filter(|_| is_delivering).map_or(0, |unit| unit.rates.lean.0 as u64)
}

impl ChannelState {
    /// `settings` are its own, as they are now.
    pub fn of(channel: &Channel, settings: &ChannelSettings, health: Health) -> Self {
        let status = channel.status();
        let name = channel.settings.name.0.clone();
        let format = channel.timeline.last_entry().and_then(|unit| Some(unit.description()?.format));
        let handling = status.video.filter(|video| !video.scrambled).map(|video| video.handling);
        let adaptation_reason = match handling {
            Some(Handling::Shed(reason)) => Some(reason.to_string()),
            Some(Handling::Recode) if channel.lacks_time() => Some("the CPU cannot recode it in time".into()),
            _ => None,
        };
        let adaptation = match handling {
            _ if adaptation_reason.is_some() => Adaptation::DropPictures,
            Some(Handling::Recode) => Adaptation::Requantise,
            Some(_) => Adaptation::None,
            None if status.streams.is_empty() => Adaptation::Unknown,
            None => Adaptation::None,
        };
        Self {
            title: settings.title().into(),
            number: settings.number.as_deref().cloned(),
            group: settings.group.as_deref().cloned(),
            path: match channel.owner() {
                Owner::Udpxy => format!("/{name}"),
                Owner::Settings => format!("/stream/{}", escaped(&name)),
            },
            name,
            source: channel.settings.source.to_string(),
            backup: settings.backup.as_deref().map(ToString::to_string),
            programme: settings.programme,
            state: status.state,
            health: health.condition,
            severity: health.condition.severity(),
            cause: health.cause,
            error: status.error(),
            codec: status
                .video
                .map(|video| video.stream)
                .or(status.streams.first().copied())
                .map(|stream| stream.name()),
            scrambled: status.video.is_some_and(|video| video.scrambled),
            width: format.map(|format| format.width),
            height: format.map(|format| format.height),
            focusable: matches!(adaptation, Adaptation::Requantise),
            adaptation,
            adaptation_reason,
            found_areas: channel.focus.found(),
            rate: rate_of(channel),
            viewers: channel.viewers(),
            errors: Fault::NAMES.into_iter().zip(channel.faults()).collect(),
            seconds_since_error: status.faulted.map(|at| at.elapsed().as_secs()),
        }
    }
}
