//! Puts what has come of ageing in place, between two of the keeper's rounds.

use super::{Keeper, Store, stored_bytes};
use crate::timeshift::store::index::Segment;
use crate::timeshift::store::layout::VERSION;
use crate::timeshift::store::recording::Recording;
use crate::timeshift::store::replacement::Outcome;
use crate::timeshift::store::root::{Presence, is_full};
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering;
use std::time::Instant;
use tracing::warn;

impl Store {
    /// If any of the segments has gone or changed meanwhile, all stay as they are. It waits for the disk.
    pub fn settle(&self, recording: &Recording, segments: &[Segment], outcome: &Outcome) -> io::Result<()> {
        let keeper = &mut *self.keeper.lock();
        if keeper.is_closed || !matches!(keeper.root.presence(), Presence::Same) {
            return Err(ErrorKind::NotConnected.into());
        }
        let mut settled = keeper.settle(recording, segments, outcome);
        if let Outcome::Shrunk(files) = outcome
            && settled.as_ref().is_err_and(is_full)
            && self.make_way(keeper, recording, files.iter().map(|file| file.len() as u64).sum())
        {
            settled = keeper.settle(recording, segments, outcome);
        }
        settled.inspect_err(|error| recording.note_fault("age a segment", error))
    }

    /// On a disk with no room at all, gives up the recording's own oldest segments for so many bytes, if `Room` lets it. From there on,
    /// each segment that ages makes the room for the next.
    fn make_way(&self, keeper: &mut Keeper, recording: &Recording, bytes: u64) -> bool {
        if !keeper.room.lends_to_ageing(stored_bytes(&self.all()), bytes, Instant::now()) {
            return false;
        }
        let mut freed = 0;
        while freed < bytes {
            let Some(segment) = recording.index().oldest().filter(|oldest| !oldest.is_open()) else { break };
            warn!(folder = ?recording.folder, start = %segment.start(), "the disk is full; a segment is deleted so that others can age");
            recording.remove(&segment);
            freed += segment.bytes + segment.reverse_bytes;
        }
        true
    }
}

impl Keeper {
    fn settle(&mut self, recording: &Recording, segments: &[Segment], outcome: &Outcome) -> io::Result<()> {
        // What an earlier replacement has left would be taken for a part of this one after a crash.
        if recording.is_in_doubt.load(Ordering::Relaxed) {
            self.reread(recording);
        }
        let without_reverse = |segment: Segment| Segment { reverse_bytes: 0, ..segment };
        let is_unchanged =
            |old: &Segment| recording.index().get(old.start_ms).map(without_reverse) == Some(without_reverse(*old));
        if !segments.iter().all(is_unchanged) {
            return Ok(());
        }
        self.root.raise_version(VERSION)?;
        match outcome {
            Outcome::Shrunk(files) => recording.replace(segments, files),
            Outcome::Whole => segments.iter().try_for_each(|segment| recording.keep_whole(segment)),
        }
    }
}
