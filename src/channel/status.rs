//! What is known of a channel's source.

use containers::Stream;
use std::time::Instant;
use transrate::live::Video;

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

#[derive(Clone, Default)]
pub struct Status {
    pub state: SourceState,
    /// Why the source and its backup last failed, until each delivers again.
    pub failures: [Option<String>; 2],
    /// What is amiss in the stream that comes.
    pub fault: Option<String>,
    pub video: Option<Video>,
    pub streams: Vec<Stream>,
    /// Whether several programmes come through. None until that can be told.
    pub is_multiplex: Option<bool>,
    /// When the stream last had a fault.
    pub faulted: Option<Instant>,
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
        self.failures.iter().chain([&self.fault]).flatten().next().cloned()
    }
}
