//! Opens the store, and runs the thread that writes all recordings and removes what is past their limits.

mod settling;

use super::index::{Index, Segment};
use super::layout::folder_name;
use super::misdating;
use super::moment::Moment;
use super::recording::Recording;
use super::recovery::Listing;
use super::room::Room;
use super::root::{Presence, Root, is_full};
use super::writer::Writer;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tracing::{error, info};

/// Whatever has come is in the store so many seconds later, if it ever will be.
pub const WRITING_DELAY: f64 = 3.0;
const ROUND: Duration = Duration::from_millis(200);
/// How often folders in doubt are read again, and misdated segments are looked at.
const INSPECTION: Duration = Duration::from_secs(2);
/// A segment ends early at this size, or at this part of each recording's share of the room.
const USUAL_SEGMENT_BYTES: u64 = 4 << 20;
const SEGMENTS_IN_A_SHARE: u64 = 16;
/// The reserve counts as back once it has been free for this long, so that the log does not flap.
const RESERVE_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
#[error("store: cannot use {path}: {cause}")]
pub struct StoreError {
    path: PathBuf,
    cause: io::Error,
}

pub struct Store {
    path: PathBuf,
    /// By their folders.
    recordings: Mutex<HashMap<PathBuf, Arc<Recording>>>,
    most_bytes: AtomicU64,
    lacks_reserve: AtomicBool,
    keeper: Mutex<Keeper>,
}

/// What only the writing thread uses, from one round to the next.
struct Keeper {
    root: Root,
    room: Room,
    /// Of the recordings that have a segment open, by their folders.
    writers: HashMap<PathBuf, Writer>,
    /// The wall clock at the last round.
    wall_time: Moment,
    /// Segments may be dated in the future: the clock has been set back, or others have turned up.
    suspects_dates: bool,
    inspected_at: Instant,
    lacked_reserve_at: Option<Instant>,
    is_away: bool,
    is_closed: bool,
}

impl Store {
    /// Makes the folder if it is missing, and mends what is torn.
    pub fn open(path: &Path) -> Result<Arc<Self>, StoreError> {
        let (root, listings) = Root::open(path).map_err(|cause| StoreError { path: path.into(), cause })?;
        let keeper = Keeper {
            root,
            room: Room::default(),
            writers: HashMap::new(),
            wall_time: Moment::default(),
            suspects_dates: true,
            inspected_at: Instant::now(),
            lacked_reserve_at: None,
            is_away: false,
            is_closed: false,
        };
        let store = Self {
            path: path.into(),
            recordings: Mutex::default(),
            most_bytes: AtomicU64::new(u64::MAX),
            lacks_reserve: AtomicBool::default(),
            keeper: Mutex::new(keeper),
        };
        store.adopt(listings);
        Ok(Arc::new(store))
    }

    /// The recordings are what these folders hold, and nothing else.
    fn adopt(&self, listings: Vec<Listing>) {
        let mut indexes: HashMap<_, _> = listings.into_iter().map(|own| (own.folder.clone(), own.recover())).collect();
        let mut recordings = self.recordings.lock();
        for (folder, recording) in recordings.iter() {
            *recording.index() = indexes.remove(folder).unwrap_or_default();
        }
        let fresh = |(folder, index): (PathBuf, Index)| (folder.clone(), Arc::new(Recording::new(folder, index)));
        recordings.extend(indexes.into_iter().map(fresh));
    }

    /// The thread ends once the store is dropped.
    pub fn start_keeper(self: &Arc<Self>) -> io::Result<()> {
        self.keep(Instant::now(), Moment::now());
        let weak = Arc::downgrade(self);
        let keep = move || {
            std::thread::sleep(ROUND);
            while let Some(store) = weak.upgrade() {
                store.keep(Instant::now(), Moment::now());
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
            let fresh = |folder: &PathBuf| Arc::new(Recording::new(folder.clone(), Index::default()));
            let recording = recordings.entry(self.path.join(folder_name(name))).or_insert_with_key(fresh);
            *recording.keep.lock() = Some(keep);
            by_name.insert(name, recording.clone());
        }
        by_name
    }

    /// Whether something else has taken the reserve on its disk, and it has given up all that it will.
    pub fn lacks_reserve(&self) -> bool {
        self.lacks_reserve.load(Ordering::Relaxed)
    }

    fn all(&self) -> Vec<Arc<Recording>> {
        self.recordings.lock().values().cloned().collect()
    }

    /// One round: writes what is queued, within the limits. While the folder is away, the queues hold what they can.
    pub fn keep(&self, now: Instant, wall_time: Moment) {
        let keeper = &mut *self.keeper.lock();
        if keeper.is_closed || !self.reach_folder(keeper, now) {
            return;
        }
        let recordings = self.all();
        keeper.write(&recordings, self.most_bytes.load(Ordering::Relaxed), now);
        self.lacks_reserve.store(keeper.lacked_reserve_at.is_some(), Ordering::Relaxed);
        if now.saturating_duration_since(keeper.inspected_at) >= INSPECTION {
            keeper.inspect(&recordings, now, wall_time);
        }
        keeper.follow_clock(&recordings, now, wall_time);
    }

    /// Returns whether the store's folder can be written to now.
    fn reach_folder(&self, keeper: &mut Keeper, now: Instant) -> bool {
        let outcome = match keeper.root.presence() {
            Presence::Same => Ok(()),
            Presence::Away(error) => Err(error),
            Presence::Replaced => Root::open(&self.path).map(|(root, listings)| {
                keeper.root = root;
                keeper.room = Room::default();
                keeper.writers.clear();
                keeper.suspects_dates = true;
                keeper.inspected_at = now;
                self.adopt(listings);
            }),
        };
        match &outcome {
            Ok(()) if keeper.is_away => info!(folder = ?self.path, "the store's folder is back"),
            Ok(()) => {}
            Err(cause) => {
                if !keeper.is_away {
                    error!(folder = ?self.path, %cause, "the store's folder is away; it is used again once it is back");
                }
                let held_up = self.all().into_iter().filter(|own| own.has_queue() && !own.usage().is_failing);
                held_up.for_each(|recording| recording.note_loss(cause));
            }
        }
        keeper.is_away = outcome.is_err();
        outcome.is_ok()
    }

    /// Records a stream as if it had come at its own pace from `start` on, and returns when it would have ended.
    pub fn record(&self, recording: &Recording, pieces: impl Iterator<Item = super::Piece>, start: Moment) -> Moment {
        pieces.fold(start, |arrival, piece| {
            let end = arrival.plus(piece.seconds);
            recording.push(super::Piece { arrival, ..piece });
            self.keep(Instant::now(), end);
            end
        })
    }

    /// Writes what is queued, and closes each segment.
    pub fn close(&self) {
        let keeper = &mut *self.keeper.lock();
        let now = Instant::now();
        if !keeper.is_closed && self.reach_folder(keeper, now) {
            keeper.write(&self.all(), self.most_bytes.load(Ordering::Relaxed), now);
            keeper.writers.drain().for_each(|(_, writer)| writer.finish(now));
        }
        keeper.is_closed = true;
    }
}

fn stored_bytes(recordings: &[Arc<Recording>]) -> u64 {
    recordings.iter().map(|recording| recording.usage()).map(|usage| usage.forward_bytes + usage.reverse_bytes).sum()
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
        *recording.evicted_at.lock() = None;
    }
}

impl Keeper {
    fn write(&mut self, recordings: &[Arc<Recording>], most_bytes: u64, now: Instant) {
        let queues: Vec<_> = recordings.iter().map(|recording| recording.take_queue()).collect();
        let coming = queues.iter().map(|queue| queue.bytes as u64).sum();
        let room = self.make_room(recordings, most_bytes, coming, now);
        let share = room / self.writers.len().max(1) as u64;
        let usual_bytes = (share / SEGMENTS_IN_A_SHARE).min(USUAL_SEGMENT_BYTES);
        for (recording, queue) in recordings.iter().zip(queues) {
            let idle = (!queue.pieces.is_empty()).then(|| Writer::new(recording.clone()));
            if let Some(mut writer) = self.writers.remove(&recording.folder).or(idle) {
                match writer.write(queue.pieces, usual_bytes, now) {
                    Ok(()) if writer.open_start_ms().is_some() => {
                        self.writers.insert(recording.folder.clone(), writer);
                    }
                    Ok(()) => {}
                    Err(error) => {
                        recording.note_loss(&error);
                        if is_full(&error) {
                            self.room.note_full(stored_bytes(recordings), self.root.free_bytes(), now);
                        }
                    }
                }
            }
            trim(recording);
        }
    }

    fn is_being_written(&self, recording: &Recording, segment: &Segment) -> bool {
        self.writers.get(&recording.folder).and_then(Writer::open_start_ms) == Some(segment.start_ms)
    }

    /// Removes the oldest segments of all, as `max_store` and the disk require. Returns the size that those two allow.
    fn make_room(&mut self, recordings: &[Arc<Recording>], most_bytes: u64, coming: u64, now: Instant) -> u64 {
        let mut stored = stored_bytes(recordings);
        let allowance = self.room.allowance(stored, coming, self.root.free_bytes(), now);
        while stored + coming > most_bytes.min(allowance.most) {
            let oldest_of_each = recordings.iter().filter_map(|own| Some((own, own.index().oldest()?)));
            let oldest =
                oldest_of_each.min_by_key(|(own, oldest)| (self.is_being_written(own, oldest), oldest.start_ms));
            let Some((recording, segment)) = oldest else { break };
            let bytes = segment.bytes + segment.reverse_bytes;
            if stored + coming <= most_bytes && !allowance.evicts(stored, bytes) {
                break;
            }
            if self.is_being_written(recording, &segment) {
                self.writers.remove(&recording.folder);
            }
            recording.remove(&segment);
            *recording.evicted_at.lock() = Some(now);
            stored = stored.saturating_sub(bytes);
        }
        if allowance.lacks_reserve(stored) {
            if self.lacked_reserve_at.is_none() {
                error!("something else is filling the store's disk; the store gives up no more of its recordings");
            }
            self.lacked_reserve_at = Some(now);
        }
        self.lacked_reserve_at.take_if(|at| now - *at > RESERVE_PATIENCE);
        most_bytes.min(allowance.most)
    }

    fn inspect(&mut self, recordings: &[Arc<Recording>], now: Instant, wall_time: Moment) {
        self.inspected_at = now;
        for recording in recordings {
            if recording.is_in_doubt.load(Ordering::Relaxed) {
                self.reread(recording);
            }
            misdating::resolve(recording, wall_time);
        }
    }

    /// Makes the index agree with the folder. One that cannot be read may come back, so it stays listed, and in doubt.
    fn reread(&mut self, recording: &Recording) {
        let mut known: Vec<_> = recording.index().newest_first().copied().collect();
        known.retain(|segment| !segment.is_open() || self.is_being_written(recording, segment));
        let Ok(listing) = Listing::of(recording.folder.clone(), &known) else { return };
        let index = listing.recover();
        self.suspects_dates |= index.newest_first().count() > known.len();
        *recording.index() = index;
        recording.is_in_doubt.store(false, Ordering::Relaxed);
    }

    fn follow_clock(&mut self, recordings: &[Arc<Recording>], now: Instant, wall_time: Moment) {
        let is_set_back = self.wall_time.millis() - wall_time.millis() > misdating::TOLERANCE_MS;
        if is_set_back || self.suspects_dates {
            for recording in recordings.iter().filter(|own| misdating::is_ahead(&own.index(), wall_time)) {
                if let Some(writer) = self.writers.remove(&recording.folder) {
                    writer.finish(now);
                }
                misdating::move_into_past(recording, wall_time);
            }
        }
        // Packets that were timed before the clock was set may come a round later.
        self.suspects_dates = is_set_back;
        self.wall_time = wall_time;
    }
}
