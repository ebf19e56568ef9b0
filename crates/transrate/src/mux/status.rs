//! What a multiplex is doing.

use super::admission::Shortfall;
use super::schedule::Scheduler;
use super::source::{Input, VideoTrack};
use containers::{Bitrate, Pid};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProgrammeState {
    /// Its source sends nothing.
    Silent,
    /// Its video fits as it is.
    Passing,
    Shrinking,
    /// Radio, scrambled video and other codecs.
    Unshrinkable,
    /// The rate does not hold it beside the others, so it is left out.
    Suspended,
}

/// Rates are over the last few seconds.
#[derive(Clone, Debug)]
pub struct ProgrammeStatus {
    pub input: usize,
    pub number: u16,
    pub state: ProgrammeState,
    pub rate: Bitrate,
    pub source_rate: Bitrate,
    /// The quantiser step, while it is shrinking.
    pub step: Option<f32>,
    pub recoded_pictures: u64,
    pub dropped_pictures: u64,
}

#[derive(Clone, Debug)]
pub struct Status {
    pub is_on_air: bool,
    pub shortfall: Option<Shortfall>,
    /// Over the last few seconds.
    pub null_share: f64,
    /// Of sound or pictures, which went after their decoding time.
    pub late_packets: u64,
    pub programmes: Vec<ProgrammeStatus>,
}

pub fn of_programmes(place: usize, input: &Input, scheduler: &Scheduler, now: f64) -> Vec<ProgrammeStatus> {
    let statuses = input.layout.programmes.iter().map(|listed| {
        let service = input.services.get(&listed.clock).filter(|service| service.is_playing(now));
        let videos = || input.videos().filter(|video| listed.pids.contains(&video.pid));
        let shrinking = videos().find(|video| video.grant.is_shrunk).filter(|_| service.is_some());
        let state = match service {
            None => ProgrammeState::Silent,
            Some(service) if service.is_suspended => ProgrammeState::Suspended,
            Some(_) if shrinking.is_some() => ProgrammeState::Shrinking,
            Some(_) if videos().any(|video| video.look_ahead.can_shrink()) => ProgrammeState::Passing,
            Some(_) => ProgrammeState::Unshrinkable,
        };
        let total =
            |rate: &dyn Fn(Pid) -> Bitrate| Bitrate(listed.pids.iter().fold(0.0, |sum, &pid| sum + rate(pid).0));
        let count = |count: fn(&VideoTrack) -> u64| videos().map(count).sum();
        ProgrammeStatus {
            input: place,
            number: listed.number,
            state,
            rate: total(&|pid| scheduler.sent_rate(pid)),
            source_rate: total(&|pid| service.map(|service| service.source_rate(pid)).unwrap_or_default()),
            step: shrinking.map(|video| video.grant.step),
            recoded_pictures: count(|video| video.recoded_pictures),
            dropped_pictures: count(|video| video.dropped_pictures),
        }
    });
    statuses.collect()
}
