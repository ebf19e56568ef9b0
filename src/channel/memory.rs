//! What a channel and its viewers take of the memory budgets.

use super::Channel;
use crate::resources::{Client, Quota, Refusal, Reservation};
use codecs::Size;
use parking_lot::Mutex;

/// For a channel that is closed.
const ASSUMED_SIZE: Size = Size { width: 1920, height: 1080 };
/// A unit holds its packets, its picture's bytes, and where each packet lay: this many times its size in the stream.
pub const UNIT_OVERHEAD: f64 = 2.2;
/// A timeline that is read holds `max_lag` and two GOPs, which by default come to about so many seconds.
const HISTORY_SECONDS: f64 = 8.0;

/// A decoded picture comes with its parsed macroblocks and its motion: this many times the size of its samples in all.
const PICTURE_OVERHEAD: u64 = 2;
/// One rendition of a live channel holds about so many pictures. A channel with no more is the last to give way: only at
/// this share of the node's budget.
const MODEST_FRAMES: u64 = 48;
const MODEST_LIMIT: f64 = 1.25;
/// From this share of a limit on, memory is tight.
const TIGHT: f64 = 0.8;

/// On a live channel's renditions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pressure {
    None,
    /// None may begin, and viewers who are late give theirs up.
    Tight,
    /// Viewers shed pictures instead.
    Exceeded,
}

#[derive(Default)]
pub struct ChannelMemory {
    /// What its renditions, playbacks, conversions and HLS segments take, in bytes. Only a root channel's counts.
    taken: Quota,
    /// The part for its own decoded pictures.
    pictures: Mutex<Option<Reservation>>,
}

impl Channel {
    pub fn memory_pressure(&self) -> Pressure {
        let resources = self.resources();
        let load = if self.pool.bytes_in_use() <= MODEST_FRAMES * self.frame_bytes() {
            resources.memory_load() / MODEST_LIMIT
        } else {
            resources.memory_load().max(self.root().memory.taken.taken() as f64 / resources.channel_budget() as f64)
        };
        match load {
            1.0.. => Pressure::Exceeded,
            TIGHT.. => Pressure::Tight,
            _ => Pressure::None,
        }
    }

    pub fn reserve(&self, bytes: u64, client: Option<Client>) -> Result<Reservation, Refusal> {
        self.resources().reserve(&self.root().memory.taken, bytes, client)
    }

    /// Counts the pictures that a live channel holds now. A playback's are in its viewer's estimate.
    pub(super) fn count_pictures(&self) {
        let bytes = if self.is_playback() { 0 } else { PICTURE_OVERHEAD * self.pool.bytes_in_use() };
        let mut counted = self.memory.pictures.lock();
        if bytes == 0 {
            *counted = None;
            return;
        }
        counted.get_or_insert_with(|| self.resources().empty_reservation(&self.root().memory.taken)).set(bytes);
    }

    /// For a channel that has closed.
    pub(super) fn release_memory(&self) {
        self.timeline.clear();
        self.pool.release();
        *self.memory.pictures.lock() = None;
    }

    /// Of one decoded picture, in 4:2:0.
    pub fn frame_bytes(&self) -> u64 {
        let size = self.picture_size().or(self.root().picture_size()).unwrap_or(ASSUMED_SIZE);
        (size.width * size.height) as u64 * 3 / 2
    }

    /// Of its stream, as far as is known.
    pub fn bytes_per_second(&self) -> f64 {
        self.timeline.newest().map_or(0.0, |unit| unit.rates.whole.0 / 8.0)
    }

    /// What a timeline like its own takes while it is read.
    pub fn history_bytes(&self) -> u64 {
        (UNIT_OVERHEAD * HISTORY_SECONDS * self.bytes_per_second()) as u64
    }
}
