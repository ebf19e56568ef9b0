//! Puts what has come of ageing in place, between two of the keeper's rounds.

use super::{Keeper, Store};
use crate::timeshift::store::index::Segment;
use crate::timeshift::store::layout::VERSION;
use crate::timeshift::store::recording::Recording;
use crate::timeshift::store::replacement::Outcome;
use crate::timeshift::store::root::Presence;
use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering;

impl Store {
    /// If any of the segments has gone or changed meanwhile, all stay as they are. It waits for the disk.
    pub fn settle(&self, recording: &Recording, segments: &[Segment], outcome: &Outcome) -> io::Result<()> {
        let keeper = &mut *self.keeper.lock();
        if keeper.is_closed || !matches!(keeper.root.presence(), Presence::Same) {
            return Err(ErrorKind::NotConnected.into());
        }
        keeper.settle(recording, segments, outcome).inspect_err(|error| recording.note_fault("age a segment", error))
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
