//! One channel's part of the store, as the channel and its viewers see it.

use super::index::{Age, Index, Segment};
use super::layout::{reverse_name, segment_name};
use super::moment::Moment;
use super::preamble::Preamble;
use super::reverse::ReverseStream;
use bytes::Bytes;
use containers::{PACKET, SYNC};
use parking_lot::{Mutex, MutexGuard, RwLock};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tracing::{error, info};
use transrate::file::Unshrunk;
use transrate::focus::SeenArea;

/// What waits for the disk past either limit is not recorded.
const MOST_QUEUED_BYTES: usize = 64 << 20;
const MOST_QUEUED_SECONDS: f64 = 10.0;
/// A recording that has lost no segment for room in this long is growing again.
const EVICTION_MEMORY: Duration = Duration::from_mins(10);
/// No segment is written longer, nor read further.
pub(super) const LARGEST_SEGMENT: u64 = 128 << 20;

/// The packets of one live unit.
pub struct Piece {
    /// One more than the last one's, unless some were lost.
    pub number: u64,
    pub packets: Bytes,
    pub arrival: Moment,
    pub seconds: f64,
    /// A segment may begin here, with this.
    pub entry: Option<Preamble>,
    pub is_key: bool,
    /// Those that are in force at its picture.
    pub areas: Vec<SeenArea>,
    /// It does not go on from the last one.
    pub is_resumption: bool,
}

#[derive(Default)]
pub(super) struct Queue {
    pub pieces: Vec<Piece>,
    pub bytes: usize,
    seconds: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub forward_bytes: u64,
    pub reverse_bytes: u64,
    /// By ageing, since the node started.
    pub freed_bytes: u64,
    pub seconds: f64,
    /// The disk or `max_store` leaves room for less than its `timeshift`.
    pub is_short: bool,
    /// Times that packets were lost, or a file could not be read or removed.
    pub faults: u64,
    /// Nothing has been written since packets were last lost.
    pub is_failing: bool,
}

pub struct Recording {
    pub folder: PathBuf,
    index: Mutex<Index>,
    /// Ageing holds it while it gives a segment another file, and a reader while it finds and opens one.
    pub(super) names: RwLock<()>,
    pub(super) freed_bytes: AtomicU64,
    pub left_whole_because: Mutex<Option<Unshrunk>>,
    queue: Mutex<Queue>,
    /// None for a channel that is no longer recorded, which only `max_store` wears down.
    pub(super) keep: Mutex<Option<Duration>>,
    faults: AtomicU64,
    is_failing: AtomicBool,
    /// When it last gave up a segment for room.
    pub(super) evicted_at: Mutex<Option<Instant>>,
    /// A file was not as the index has it, so the folder is to be read again.
    pub(super) is_in_doubt: AtomicBool,
}

impl Recording {
    pub(super) fn new(folder: PathBuf, index: Index) -> Self {
        Self {
            folder,
            index: Mutex::new(index),
            names: RwLock::default(),
            freed_bytes: AtomicU64::default(),
            left_whole_because: Mutex::default(),
            queue: Mutex::default(),
            keep: Mutex::default(),
            faults: AtomicU64::default(),
            is_failing: AtomicBool::default(),
            evicted_at: Mutex::default(),
            is_in_doubt: AtomicBool::default(),
        }
    }

    /// Nobody holds it while they wait for the disk.
    pub fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock()
    }

    /// The wall clock's time, unless that has been set back to within the recording.
    pub fn now(&self) -> Moment {
        self.index().extent().map_or(Moment::now(), |extent| extent.end.max(Moment::now()))
    }

    pub fn usage(&self) -> Usage {
        let keep = self.keep.lock().unwrap_or_default();
        let lacks_room = self.evicted_at.lock().is_some_and(|at| at.elapsed() < EVICTION_MEMORY);
        let index = self.index();
        let seconds = index.duration_ms as f64 / 1e3;
        Usage {
            seconds,
            is_short: lacks_room && seconds < keep.as_secs_f64(),
            forward_bytes: index.bytes,
            reverse_bytes: index.reverse_bytes,
            freed_bytes: self.freed_bytes.load(Ordering::Relaxed),
            faults: self.faults.load(Ordering::Relaxed),
            is_failing: self.is_failing.load(Ordering::Relaxed),
        }
    }

    /// It never waits for the disk.
    pub fn push(&self, piece: Piece) {
        let mut queue = self.queue.lock();
        if queue.bytes > MOST_QUEUED_BYTES || queue.seconds > MOST_QUEUED_SECONDS {
            drop(queue);
            return self.note_loss(&"the disk does not keep up");
        }
        queue.bytes += piece.packets.len();
        queue.seconds += piece.seconds.min(1.0);
        queue.pieces.push(piece);
    }

    pub(super) fn has_queue(&self) -> bool {
        !self.queue.lock().pieces.is_empty()
    }

    pub(super) fn take_queue(&self) -> Queue {
        std::mem::take(&mut self.queue.lock())
    }

    pub(super) fn note_loss(&self, cause: &dyn std::fmt::Display) {
        self.faults.fetch_add(1, Ordering::Relaxed);
        let was_failing = self.is_failing.swap(true, Ordering::Relaxed);
        if !was_failing {
            error!(folder = ?self.folder, %cause, "the store cannot record; live viewers go on");
        }
    }

    pub(super) fn note_success(&self) {
        let was_failing = self.is_failing.swap(false, Ordering::Relaxed);
        if was_failing {
            info!(folder = ?self.folder, "the store records again");
        }
    }

    pub(super) fn note_fault(&self, what: &str, cause: &io::Error) {
        self.faults.fetch_add(1, Ordering::Relaxed);
        let was_in_doubt = self.is_in_doubt.swap(true, Ordering::Relaxed);
        if !was_in_doubt {
            error!(folder = ?self.folder, %cause, "the store cannot {what}");
        }
    }

    pub(super) fn path(&self, segment: &Segment) -> PathBuf {
        self.folder.join(segment_name(segment))
    }

    fn reverse_path(&self, segment: &Segment) -> PathBuf {
        self.folder.join(reverse_name(segment.named_ms()))
    }

    /// As much of a segment as the index knew of. None unless all of that is there. It waits for the disk.
    pub fn read(&self, segment: &Segment) -> Option<Vec<u8>> {
        self.read_current(segment).map(|(_, bytes)| bytes)
    }

    /// The same, with the segment that those bytes are of: it may have aged since the index was asked.
    pub fn read_current(&self, segment: &Segment) -> Option<(Segment, Vec<u8>)> {
        let read = || {
            let names = self.names.read();
            let aged = self.index().get(segment.start_ms).filter(|current| current.age != segment.age);
            let segment = aged.unwrap_or(*segment);
            let mut file = File::open(self.path(&segment));
            drop(names);
            // It gets another name when it is closed, a moment before the index says so.
            for _ in 0..20 {
                let is_renamed =
                    segment.is_open() && file.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound);
                let Some(current) = self.index().get(segment.start_ms).filter(|_| is_renamed) else { break };
                std::thread::sleep(Duration::from_millis(5));
                file = File::open(self.path(&current));
            }
            let length = segment.bytes.min(LARGEST_SEGMENT);
            let mut bytes = Vec::with_capacity(length as usize);
            file?.take(length).read_to_end(&mut bytes)?;
            let is_whole = bytes.len() as u64 == length
                && Preamble::length(&bytes).is_some()
                && bytes.iter().step_by(PACKET).all(|&first| first == SYNC);
            if is_whole { Ok((segment, bytes)) } else { Err(io::Error::other("it is damaged")) }
        };
        let outcome = read();
        let is_listed = self.index().get(segment.start_ms).is_some();
        if let Some(error) = outcome.as_ref().err().filter(|_| is_listed) {
            self.note_fault("read a segment", error);
        }
        outcome.ok()
    }

    /// One that is torn or gone is forgotten, so that it is made again. It waits for the disk.
    pub fn read_reverse(&self, segment: &Segment) -> ReverseStream {
        if segment.reverse_bytes == 0 || segment.reverse_bytes > LARGEST_SEGMENT {
            return ReverseStream::default();
        }
        let path = self.reverse_path(segment);
        fs::read(&path).ok().and_then(|bytes| ReverseStream::read(bytes.into())).unwrap_or_else(|| {
            self.remove_reverse(segment);
            ReverseStream::default()
        })
    }

    pub(super) fn remove_reverse(&self, segment: &Segment) {
        _ = fs::remove_file(self.reverse_path(segment));
        self.set_reverse_bytes(segment, 0);
    }

    /// Returns false if the disk does not take it. It waits for the disk.
    pub fn save_reverse(&self, segment: &Segment, stream: &ReverseStream) -> bool {
        let path = self.reverse_path(segment);
        let bytes = stream.bytes();
        let written = fs::write(&path, &bytes).inspect_err(|error| self.note_fault("write a reverse stream", error));
        let is_listed = written.is_ok() && self.set_reverse_bytes(segment, bytes.len() as u64);
        if !is_listed {
            _ = fs::remove_file(path);
        }
        written.is_ok()
    }

    /// Returns false if the segment is gone, or has been shrunk.
    fn set_reverse_bytes(&self, segment: &Segment, reverse_bytes: u64) -> bool {
        let mut index = self.index();
        let Some(current) = index.get(segment.start_ms).filter(|own| own.age != Age::Shrunk) else { return false };
        index.put(Segment { reverse_bytes, ..current });
        true
    }

    pub(super) fn remove(&self, segment: &Segment) {
        let Some(segment) = self.index().remove(segment.start_ms) else { return };
        let reverse = (segment.reverse_bytes > 0).then(|| self.reverse_path(&segment));
        reverse.into_iter().chain([self.path(&segment)]).for_each(|path| self.remove_file(&path));
    }

    pub(super) fn remove_file(&self, path: &Path) {
        match fs::remove_file(path) {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => self.is_in_doubt.store(true, Ordering::Relaxed),
            Err(error) => self.note_fault("remove a segment", &error),
        }
    }

    /// Gives a misdated segment's files the time that it is listed at.
    pub(super) fn rename_as_listed(&self, segment: &Segment) {
        let renamed = Segment { shift_ms: 0, ..*segment };
        match fs::rename(self.path(segment), self.path(&renamed)) {
            Ok(()) => {
                // One that is lost here is made again.
                _ = fs::rename(self.reverse_path(segment), self.reverse_path(&renamed));
                self.index().put(renamed);
            }
            Err(error) => self.note_fault("rename a segment", &error),
        }
    }
}
