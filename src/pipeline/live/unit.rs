//! What a live channel is cut into, and sent by.

use super::analysis::Analysis;
use super::outlook::Run;
use super::rendition::{Key, Step};
use crate::codec::mpeg2::{CodedFrame, ParsedFrame};
use crate::container::{Pid, Role};
use crate::pipeline::SourceFrame;
use crate::rate::{Forecast, Inheritance};
use crate::units::Bitrate;
use crate::video::Effort;
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// The packets of one picture, and those of every other PID that came among them.
pub struct Unit {
    pub number: u64,
    pub packets: Bytes,
    /// How many packets the source had sent before them.
    pub first: u64,
    pub has_nulls: bool,
    /// When it came. A burst is spread out again, so this may be later.
    pub due: Instant,
    pub seconds: f64,
    /// None on a channel without video that we can cut.
    pub picture: Option<Picture>,
    /// A viewer may start here.
    pub entry: Option<Entry>,
    /// The source broke off before it.
    pub is_resumption: bool,
    /// The source broke off within its picture. It is not sent, but for what finishes the packets before it.
    pub is_stub: bool,
    pub rates: Rates,
    /// Only the newest units have one.
    pub(super) cache: Mutex<Option<Cache>>,
    /// The fast effort's hold no pictures, so they stay when the others go. After an overload, viewers catch up on them.
    pub(super) steps: Mutex<HashMap<Key, Shared>>,
    /// What later outlooks need to know of it.
    pub(super) sketch: OnceLock<(Inheritance, Forecast)>,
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

/// What a viewer needs before its first unit.
pub struct Entry {
    pub tables: Bytes,
    /// The last sequence header, unless the picture has its own.
    pub sequence_header: Bytes,
}

/// Over the last two seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rates {
    pub whole: Bitrate,
    /// Without null packets.
    pub lean: Bitrate,
    /// Without the video too.
    pub others: Bitrate,
    /// The mean length of a unit.
    pub interval: f64,
}

pub(super) type Shared = Arc<tokio::sync::OnceCell<Arc<Step>>>;

#[derive(Default)]
pub(super) struct Cache {
    /// Each is made once, by whoever needs it first.
    pub parsed: Arc<OnceLock<Arc<ParsedFrame>>>,
    pub analysis: Arc<OnceLock<Arc<Analysis>>>,
}

impl Unit {
    /// Its MPEG-1/2 frame, if it has one that can be read.
    pub fn coded(&self) -> Option<(&Picture, &CodedFrame)> {
        let picture = self.picture.as_ref()?;
        Some((picture, picture.frame.coded.as_ref().ok()?))
    }

    /// Whether a viewer of the unit before must break off here.
    pub fn is_break(&self) -> bool {
        self.is_resumption || self.is_stub
    }

    pub fn is_reference(&self) -> bool {
        self.coded().is_some_and(|(_, coded)| coded.is_reference())
    }

    /// Lets go of its pictures.
    pub(super) fn expire(&self) -> impl Sized + use<> {
        (
            self.cache.lock().take(),
            self.steps.lock().extract_if(|key, _| key.effort != Effort::Fast).collect::<Vec<_>>(),
        )
    }

    /// Negative for one that came early.
    pub fn age(&self, now: Instant) -> f64 {
        now.duration_since(self.due).as_secs_f64() - self.due.duration_since(now).as_secs_f64()
    }
}
