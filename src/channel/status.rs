//! What is known of a channel's source.

use codecs::Unreadable;
use containers::{Fault, Stream};
use std::time::Instant;
use transrate::live::Video;

/// The faults that lose or spoil bytes. The others are tables and clocks that come late, which is the habit of many sound sources.
pub const DAMAGE: [Fault; 4] = [Fault::SyncLoss, Fault::Continuity, Fault::Transport, Fault::Crc];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SourceState {
    /// It opens on demand, and nobody is watching.
    #[default]
    Idle,
    /// Neither picture nor sound is coming.
    Silent,
    Live,
    /// The backup has taken over.
    Backup,
}

/// What is amiss in the packets that come.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StreamFault {
    #[error("the source has no such programme, only {present:?}")]
    NoSuchProgramme { present: Vec<u16> },
    #[error("the source sends packets, but neither picture nor sound")]
    NoContent,
    #[error("the video passes untouched: {0}")]
    UnreadableVideo(Unreadable),
}

#[derive(Clone, Default)]
pub struct Status {
    pub state: SourceState,
    /// Why the source and its backup last failed, until each delivers again.
    pub failures: [Option<String>; 2],
    /// Packets are coming. While none do, `fault`, `video` and `streams` tell of the last that came.
    pub is_fed: bool,
    pub fault: Option<StreamFault>,
    pub video: Option<Video>,
    pub streams: Vec<Stream>,
    /// Whether several programmes come through. None until that can be told.
    pub is_multiplex: Option<bool>,
    /// When the stream last had a fault.
    pub faulted: Option<Instant>,
    /// When it last had one of `DAMAGE`.
    pub damaged: Option<Instant>,
    /// Set while the viewers of a source that opens on demand should not be kept waiting for it.
    pub outage: Option<Outage>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// It has plainly failed, but may come back for those who were watching.
    Passing,
    Final,
}

impl Status {
    pub fn error(&self) -> Option<String> {
        self.failures.iter().flatten().next().cloned().or_else(|| Some(self.fault.as_ref()?.to_string()))
    }
}
