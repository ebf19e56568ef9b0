//! Reads the segments that a tape is missing. Tapes that hold the same segment share it.

use super::Timeshift;
use super::playback::{Missing, ParsedSegment, RawSegment, Tape};
use super::store::{Recording, Segment};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use tokio::sync::Semaphore;

/// A read keeps its thread until the disk answers, whoever has given up on it. Sources need those threads too.
static READS: Semaphore = Semaphore::const_new(4);

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("that part of the recording cannot be read now")]
pub struct Unreadable;

#[derive(PartialEq, Eq, Hash)]
struct Key {
    folder: PathBuf,
    segment: Segment,
}

/// It is locked while its segment is read.
type Slot = Arc<tokio::sync::Mutex<Weak<ParsedSegment>>>;

fn is_in_use(slot: &Slot) -> bool {
    let is_awaited = Arc::strong_count(slot) > 1;
    is_awaited || slot.try_lock().is_ok_and(|parsed| parsed.strong_count() > 0)
}

/// The segments that some tape holds, or waits for.
#[derive(Default)]
pub struct LoadedSegments(Mutex<HashMap<Key, Slot>>);

impl LoadedSegments {
    /// Whether some tape has a part of these, and may come back for the rest: one of several, or one as it was while it was
    /// being written.
    pub fn holds_part_of(&self, recording: &Recording, segments: &[Segment]) -> bool {
        let is_it = |key: &Key| {
            key.folder == recording.folder
                && segments.iter().any(|segment| segment.start_ms == key.segment.start_ms)
                && (segments.len() > 1 || key.segment.is_open())
        };
        self.0.lock().iter().any(|(key, slot)| is_it(key) && is_in_use(slot))
    }

    fn slot(&self, recording: &Recording, segment: Segment) -> Slot {
        let mut slots = self.0.lock();
        slots.retain(|_, slot| is_in_use(slot));
        slots.entry(Key { folder: recording.folder.clone(), segment }).or_default().clone()
    }
}

/// The tape passes over a segment that cannot be read.
pub async fn load(timeshift: &Timeshift, tape: &mut Tape, missing: Missing) -> Result<(), Unreadable> {
    let slot = timeshift.loaded_segments.slot(&tape.recording, missing.0);
    let mut shared = slot.lock().await;
    let parsed = match shared.upgrade() {
        Some(parsed) => Ok(Some(parsed)),
        None => read(timeshift, tape.recording.clone(), missing.0).await,
    };
    if let Ok(Some(parsed)) = &parsed {
        *shared = Arc::downgrade(parsed);
    }
    let outcome = if parsed.is_ok() { Ok(()) } else { Err(Unreadable) };
    tape.insert(missing, parsed.ok().flatten());
    outcome
}

/// None if it holds nothing.
async fn read(
    timeshift: &Timeshift,
    recording: Arc<Recording>,
    segment: Segment,
) -> Result<Option<Arc<ParsedSegment>>, Unreadable> {
    let turn = READS.acquire().await;
    let reading = tokio::task::spawn_blocking(move || (RawSegment::read(&recording, segment), turn));
    // The turn lasts until the bytes are cut, so that only so many segments are in memory twice.
    let Ok((Some(stored), _turn)) = reading.await else { return Err(Unreadable) };
    timeshift.resources.workers.run(move || ParsedSegment::of(stored).map(Arc::new)).await.map_err(|_| Unreadable)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timeshift::store::Store;

    #[test]
    fn a_tape_that_has_read_a_segment_while_it_was_written_holds_a_part_of_it() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = store.arrange(None, [("tv", std::time::Duration::MAX)].into_iter()).remove("tv").unwrap();
        let [first, second] = [0, 4000].map(|start_ms| Segment { start_ms, ..Segment::default() });
        let loaded = LoadedSegments::default();
        let _whole = loaded.slot(&recording, first);
        assert!(!loaded.holds_part_of(&recording, &[first]) && loaded.holds_part_of(&recording, &[first, second]));
        let begun = loaded.slot(&recording, Segment { next_unit: Some(1), ..second });
        assert!(loaded.holds_part_of(&recording, &[second]));
        drop(begun);
        assert!(!loaded.holds_part_of(&recording, &[second]));
    }
}
