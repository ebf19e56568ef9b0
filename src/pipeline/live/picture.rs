//! A live channel's video stream, and what is known of each of its pictures.

use super::run::Run;
use crate::container::{Codec, Pid, Role, Stream};
use crate::pipeline::SourceFrame;
use crate::video::Unreadable;

/// The one video stream that a channel adapts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Video {
    pub stream: Stream,
    pub codec: Codec,
    pub scrambled: bool,
    /// Why its pictures cannot be shrunk, though their codec has an engine.
    pub obstacle: Option<Unreadable>,
}

pub struct Picture {
    pub pid: Pid,
    pub frame: SourceFrame,
    /// None if it cannot be read.
    pub role: Option<Role>,
    /// It follows a key picture, but predicts from one before that.
    pub is_leading: bool,
    /// Nobody knows what depends on it, so it is neither shrunk nor dropped.
    pub is_opaque: bool,
    /// A lossy path took some of its packets, and they could not be mended.
    pub is_damaged: bool,
    /// It was cut before the next began, so the next unit may hold the rest of it.
    pub may_go_on: bool,
    pub(super) run: Run,
}
