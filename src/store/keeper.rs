//! Opens the store, and runs the thread that writes all recordings and removes what is past their limits.

use super::index::{Index, Segment};
use super::layout::{VERSION, VERSION_FILE, folder_name};
use super::recording::Recording;
use super::recovery::survey;
use super::writer::Writer;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// Whatever has come is in the store so many seconds later, if it ever will be.
pub const WRITING_DELAY: f64 = 3.0;
const ROUND: Duration = Duration::from_millis(200);
/// A segment ends early at this size, or at this part of each recording's share of `max_store`.
const USUAL_SEGMENT_BYTES: u64 = 8 << 20;
const SEGMENTS_IN_A_SHARE: u64 = 8;
const ROOM_IN_WRITES: u64 = 8;

pub struct Store {
    root: PathBuf,
    /// The folder itself, which is locked for as long as this is open.
    _lock: File,
    /// By their folders' names.
    recordings: Mutex<HashMap<String, Arc<Recording>>>,
    most_bytes: AtomicU64,
    keeper: Mutex<Keeper>,
}

#[derive(Default)]
struct Keeper {
    /// Of the recordings that have a segment open, by their folders.
    writers: HashMap<PathBuf, Writer>,
    /// What has been removed for a full disk, and not been written again.
    freed_bytes: u64,
    is_closed: bool,
}

impl Store {
    /// Makes the folder if it is missing, and mends what is torn. The error names the folder and the cause.
    pub fn open(root: &Path) -> Result<Arc<Self>, String> {
        Self::open_folder(root).map(Arc::new).map_err(|error| format!("store: cannot use {}: {error}", root.display()))
    }

    fn open_folder(root: &Path) -> io::Result<Self> {
        fs::create_dir_all(root)?;
        let lock = File::open(root)?;
        lock.try_lock().map_err(|fault| match fault {
            TryLockError::WouldBlock => io::Error::other("another avtd is using it"),
            TryLockError::Error(error) => error,
        })?;
        let listings = survey(root)?;
        let (version_file, version) = (root.join(VERSION_FILE), format!("{VERSION}\n"));
        if fs::read(&version_file).ok().as_deref() != Some(version.as_bytes()) {
            // A full disk must not keep the node from serving. Each segment's name has the version too.
            fs::write(version_file, version).or_else(|error| if is_full(&error) { Ok(()) } else { Err(error) })?;
        }
        let recordings = listings.into_iter().map(|listing| {
            let (name, folder) = (listing.name.clone(), listing.folder.clone());
            (name, Arc::new(Recording::new(folder, listing.recover())))
        });
        Ok(Self {
            root: root.into(),
            _lock: lock,
            recordings: Mutex::new(recordings.collect()),
            most_bytes: AtomicU64::new(u64::MAX),
            keeper: Mutex::default(),
        })
    }

    /// The thread ends once the store is dropped.
    pub fn start_keeper(self: &Arc<Self>) -> io::Result<()> {
        let weak = Arc::downgrade(self);
        let keep = move || {
            while let Some(store) = weak.upgrade() {
                store.keep(Instant::now());
                drop(store);
                std::thread::sleep(ROUND);
            }
        };
        std::thread::Builder::new().name("avtd-store".into()).spawn(keep).map(drop)
    }

    /// Takes the limits, with how much to keep of each channel that is recorded. Returns their recordings, by name.
    pub fn arrange<'a>(
        &self,
        most_bytes: Option<u64>,
        channels: impl Iterator<Item = (&'a str, Duration)>,
    ) -> HashMap<&'a str, Arc<Recording>> {
        self.most_bytes.store(most_bytes.unwrap_or(u64::MAX), Ordering::Relaxed);
        let mut recordings = self.recordings.lock();
        recordings.values().for_each(|recording| *recording.keep.lock() = None);
        let mut by_name = HashMap::new();
        for (name, keep) in channels {
            let fresh = |folder: &String| Arc::new(Recording::new(self.root.join(folder), Index::default()));
            let recording = recordings.entry(folder_name(name)).or_insert_with_key(fresh);
            *recording.keep.lock() = Some(keep);
            by_name.insert(name, recording.clone());
        }
        by_name
    }

    /// One round: writes what is queued, within the limits.
    pub fn keep(&self, now: Instant) {
        let recordings: Vec<_> = self.recordings.lock().values().cloned().collect();
        let keeper = &mut *self.keeper.lock();
        if keeper.is_closed {
            return;
        }
        let queues: Vec<_> = recordings.iter().map(|recording| recording.take_queue()).collect();
        let most_bytes = self.most_bytes.load(Ordering::Relaxed);
        let coming: usize = queues.iter().map(|queue| queue.bytes).sum();
        keeper.make_room(&recordings, most_bytes.saturating_sub(coming as u64));
        let share = most_bytes / keeper.writers.len().max(1) as u64;
        let usual_bytes = (share / SEGMENTS_IN_A_SHARE).min(USUAL_SEGMENT_BYTES);
        for (recording, queue) in recordings.iter().zip(queues) {
            let idle = (!queue.pieces.is_empty()).then(|| Writer::new(recording.clone()));
            if let Some(mut writer) = keeper.writers.remove(&recording.folder).or(idle) {
                match writer.write(queue.pieces, usual_bytes, now) {
                    Ok(()) if writer.open_start_ms().is_some() => {
                        keeper.freed_bytes = keeper.freed_bytes.saturating_sub(queue.bytes as u64);
                        keeper.writers.insert(recording.folder.clone(), writer);
                    }
                    Ok(()) => {}
                    Err(error) => {
                        recording.note_loss(&error);
                        keeper.note_failure(&error, coming, &recordings);
                    }
                }
            }
            trim(recording);
        }
    }

    /// Records a stream as if it had come at its own pace from `start` on, and returns when it would have ended.
    #[cfg(any(test, feature = "internals"))]
    pub fn record(
        &self,
        recording: &Recording,
        pieces: impl Iterator<Item = super::Piece>,
        start: super::Moment,
    ) -> super::Moment {
        pieces.fold(start, |arrival, piece| {
            let end = arrival.plus(piece.seconds);
            recording.push(super::Piece { arrival, ..piece });
            self.keep(Instant::now());
            end
        })
    }

    /// Writes what is queued, and closes each segment.
    pub fn close(&self) {
        self.keep(Instant::now());
        let mut keeper = self.keeper.lock();
        keeper.is_closed = true;
        keeper.writers.drain().for_each(|(_, mut writer)| _ = writer.close(Instant::now()));
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

/// Removes the segments that its `timeshift` does not need.
fn trim(recording: &Recording) {
    let Some(keep_ms) = recording.keep.lock().map(|keep| keep.as_millis() as i64) else { return };
    let spare = || {
        let index = recording.index();
        index.oldest().filter(|oldest| index.duration_ms - oldest.duration_ms >= keep_ms)
    };
    while let Some(segment) = spare() {
        recording.remove(&segment);
    }
}

impl Keeper {
    /// Returns the segment, if there was one.
    fn remove_oldest(&mut self, recordings: &[Arc<Recording>]) -> Option<Segment> {
        let oldest_of_each = recordings.iter().filter_map(|recording| Some((recording, recording.index().oldest()?)));
        let is_in_use = |recording: &Recording, segment: &Segment| {
            self.writers.get(&recording.folder).and_then(Writer::open_start_ms) == Some(segment.start_ms)
        };
        let (recording, segment) =
            oldest_of_each.min_by_key(|(recording, segment)| (is_in_use(recording, segment), segment.start_ms))?;
        if is_in_use(recording, &segment) {
            self.writers.remove(&recording.folder);
        }
        recording.remove(&segment);
        Some(segment)
    }

    fn make_room(&mut self, recordings: &[Arc<Recording>], most_bytes: u64) {
        let sizes = recordings.iter().map(|recording| recording.usage());
        let mut bytes: u64 = sizes.map(|usage| usage.forward_bytes + usage.reverse_bytes).sum();
        while bytes > most_bytes {
            let Some(removed) = self.remove_oldest(recordings) else { return };
            bytes = bytes.saturating_sub(removed.bytes + removed.reverse_bytes);
        }
    }

    /// On a full disk the oldest segments make room for several writes like the one that failed. More go only once some of
    /// that room has been used, so a disk that something else keeps full does not cost the whole store.
    fn note_failure(&mut self, error: &io::Error, failed_bytes: usize, recordings: &[Arc<Recording>]) {
        if !is_full(error) || self.freed_bytes > 0 {
            return;
        }
        let mut freed = 0;
        while freed <= ROOM_IN_WRITES * failed_bytes as u64
            && let Some(removed) = self.remove_oldest(recordings)
        {
            freed += removed.bytes + removed.reverse_bytes;
        }
        self.freed_bytes = freed / ROOM_IN_WRITES;
    }
}
