//! A live channel's video stream, and what is known of each of its pictures.

use super::cadence::{Cadence, NextKey};
use super::flaw::Inspection;
use super::run::Run;
use crate::stages::{Reading, SourceFrame};
use codecs::{Dependency, Unreadable};
use containers::{Codec, Pid, Stream};

/// What can be done with a stream's pictures, and why no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Recode,
    Shed(Unreadable),
    Relay(Unreadable),
}

/// The one video stream that a channel adapts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Video {
    pub stream: Stream,
    pub codec: Codec,
    pub scrambled: bool,
    pub handling: Handling,
}

impl Video {
    pub(super) fn new(stream: Stream, codec: Codec) -> Self {
        let handling = match codec {
            Codec::Mpeg | Codec::H264 | Codec::Hevc => Handling::Recode,
            Codec::OtherVideo | Codec::NotVideo => Handling::Relay(Unreadable::Unsupported("another codec")),
        };
        Self { stream, codec, scrambled: false, handling }
    }

    /// A frame that is merely damaged says nothing about its stream.
    pub(super) fn note(&mut self, frame: &SourceFrame) {
        self.handling = match frame.reading {
            Reading::Coded(_) => Handling::Recode,
            Reading::Unreadable(reason) if frame.outlined.is_some() => Handling::Shed(reason),
            Reading::Unreadable(reason @ (Unreadable::TooLarge { .. } | Unreadable::Unsupported(_)))
                if self.codec == Codec::Mpeg =>
            {
                Handling::Relay(reason)
            }
            Reading::Unreadable(_) | Reading::OtherCodec => self.handling,
        };
    }
}

pub struct Picture {
    pub pid: Pid,
    pub frame: SourceFrame,
    /// It is shown after all those before it, as far as is known.
    pub is_latest: bool,
    /// Nobody knows what depends on it, so it is neither shrunk nor dropped.
    pub is_opaque: bool,
    /// A lossy path took some of its packets, and they could not be mended.
    pub is_damaged: bool,
    /// It was cut before the next began, so the next unit may hold the rest of it.
    pub may_go_on: bool,
    pub inspection: Inspection,
    pub(super) next_key: NextKey,
    pub(super) cadence: Cadence,
    pub(super) run: Run,
}

impl Picture {
    /// None if it cannot be read.
    pub fn dependency(&self) -> Option<Dependency> {
        Some(self.frame.outline()?.dependency())
    }
}
