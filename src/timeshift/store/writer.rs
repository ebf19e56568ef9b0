//! Appends a recording's pieces to its segments, and gives each segment its time.

use super::area_notes;
use super::index::Segment;
use super::moment::Moment;
use super::recording::{LARGEST_SEGMENT, Piece, Recording};
use std::fs::{self, File};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use transrate::focus::{Area, SeenArea};

/// A segment ends at the first entry after so many seconds.
const SEGMENT_SECONDS: f64 = 4.0;
/// Packets may come so many seconds off their place in a segment, before its length is changed to follow them. That is
/// by this share at most.
const JITTER: f64 = 0.25;
const STRETCH: f64 = 0.1;
/// Packets that come later by so many seconds leave a gap.
const GAP: f64 = 1.0;
/// A power cut loses what has not been synchronised.
const SYNC_INTERVAL: Duration = Duration::from_millis(800);
/// A segment that gets nothing for so long is closed.
const IDLE: Duration = Duration::from_secs(10);

struct OpenSegment {
    file: File,
    /// As far as it is written.
    segment: Segment,
    /// Of all its pieces, written or not.
    seconds: f64,
    next_unit: u64,
    began_at_key: bool,
    /// As they were last noted.
    areas: Vec<Area>,
    unwritten: Vec<u8>,
    written_at: Instant,
    synced_at: Instant,
}

impl OpenSegment {
    fn bytes(&self) -> u64 {
        self.segment.bytes + self.unwritten.len() as u64
    }

    /// The seconds by which a piece comes later than its place.
    fn lateness(&self, piece: &Piece) -> f64 {
        piece.arrival.since(self.segment.start()) - self.seconds
    }

    fn note_areas(&mut self, areas: &[SeenArea]) {
        if !areas.iter().map(|seen| &seen.area).eq(&self.areas) {
            area_notes::write(areas, &mut self.unwritten);
            self.areas = areas.iter().map(|seen| seen.area).collect();
        }
    }

    fn goes_on_with(&self, piece: &Piece) -> bool {
        piece.number == self.next_unit
            && !piece.is_resumption
            && self.bytes() + (piece.packets.len() + area_notes::LARGEST_BYTES) as u64 <= LARGEST_SEGMENT
    }
}

pub struct Writer {
    recording: Arc<Recording>,
    open: Option<OpenSegment>,
}

impl Writer {
    pub fn new(recording: Arc<Recording>) -> Self {
        Self { recording, open: None }
    }

    pub fn open_start_ms(&self) -> Option<i64> {
        Some(self.open.as_ref()?.segment.start_ms)
    }

    /// A segment ends early once it has `usual_bytes`. After an error, the next begins at the next entry.
    pub fn write(&mut self, pieces: Vec<Piece>, usual_bytes: u64, now: Instant) -> io::Result<()> {
        let outcome = pieces.into_iter().try_for_each(|piece| self.push(piece, usual_bytes, now));
        let outcome = outcome.and_then(|()| self.flush(now)).and_then(|()| self.tend(now));
        outcome.inspect_err(|_| self.abandon())
    }

    fn push(&mut self, piece: Piece, usual_bytes: u64, now: Instant) -> io::Result<()> {
        if self.open.as_ref().is_some_and(|open| !open.goes_on_with(&piece)) {
            self.close(now)?;
        }
        if let Some(preamble) = &piece.entry {
            let is_due = |open: &OpenSegment| {
                // A long GOP ages as a whole, so it must end where a segment does.
                let ends_long_gop = piece.is_key && !open.began_at_key;
                let is_full = open.seconds >= SEGMENT_SECONDS || open.bytes() >= usual_bytes;
                is_full || ends_long_gop || open.lateness(&piece) > GAP
            };
            if self.open.as_ref().is_none_or(is_due) {
                preamble.write(&mut self.begin(&piece, now)?.unwritten);
            }
        }
        if let Some(open) = &mut self.open {
            open.unwritten.extend_from_slice(&piece.packets);
            open.note_areas(&piece.areas);
            open.seconds += piece.seconds;
            open.next_unit = piece.number + 1;
        }
        Ok(())
    }

    fn begin(&mut self, piece: &Piece, now: Instant) -> io::Result<&mut OpenSegment> {
        let continues = self.open.is_some();
        let mut start = piece.arrival;
        if let Some(open) = self.open.as_mut().filter(|open| open.lateness(piece) <= GAP) {
            let lateness = open.lateness(piece);
            if lateness.abs() > JITTER {
                open.seconds += lateness.clamp(-STRETCH * open.seconds, STRETCH * open.seconds);
            }
            start = Moment::default();
        }
        self.close(now)?;
        // Times go on rising, even if the wall clock is set back.
        let earliest = self.recording.index().extent().map(|extent| extent.end).unwrap_or_default();
        let start_ms = start.max(earliest).millis();
        let segment = Segment { start_ms, continues, next_unit: Some(piece.number), ..Segment::default() };
        // The store's own folder may be away, and must not be made anew.
        if !self.recording.folder.is_dir() {
            fs::create_dir(&self.recording.folder)?;
        }
        let file = File::create_new(self.recording.path(&segment))?;
        // Not every file system can synchronise a folder.
        _ = File::open(&self.recording.folder).and_then(|folder| folder.sync_all());
        Ok(self.open.insert(OpenSegment {
            file,
            segment,
            seconds: 0.0,
            next_unit: piece.number,
            began_at_key: piece.is_key,
            areas: Vec::new(),
            unwritten: Vec::new(),
            written_at: now,
            synced_at: now,
        }))
    }

    fn flush(&mut self, now: Instant) -> io::Result<()> {
        let Some(open) = &mut self.open else { return Ok(()) };
        let duration_ms = ((open.seconds * 1e3).round() as i64).max(1);
        if !open.unwritten.is_empty() {
            open.file.write_all(&open.unwritten)?;
            open.segment = Segment { bytes: open.bytes(), next_unit: Some(open.next_unit), ..open.segment };
            open.unwritten.clear();
            open.written_at = now;
            self.recording.note_success();
        }
        open.segment.duration_ms = duration_ms;
        self.recording.index().put(open.segment);
        Ok(())
    }

    fn tend(&mut self, now: Instant) -> io::Result<()> {
        let Some(open) = &mut self.open else { return Ok(()) };
        if now - open.written_at > IDLE {
            return self.close(now);
        }
        if open.written_at > open.synced_at && now - open.synced_at >= SYNC_INTERVAL {
            open.file.sync_data()?;
            open.synced_at = now;
        }
        Ok(())
    }

    /// Ends the open segment, as well as the disk lets it.
    pub fn finish(mut self, now: Instant) {
        if self.close(now).is_err() {
            self.abandon();
        }
    }

    fn close(&mut self, now: Instant) -> io::Result<()> {
        self.flush(now)?;
        let Some(open) = &self.open else { return Ok(()) };
        open.file.sync_data()?;
        self.seal(open.segment)?;
        self.open = None;
        Ok(())
    }

    fn seal(&self, open: Segment) -> io::Result<()> {
        let closed = Segment { next_unit: None, ..open };
        fs::rename(self.recording.path(&open), self.recording.path(&closed))?;
        self.recording.index().put(closed);
        Ok(())
    }

    /// Keeps what was written whole, as far as the disk still lets it. The keeper mends the rest once it can.
    fn abandon(&mut self) {
        let Some(open) = self.open.take() else { return };
        let outcome = if open.segment.bytes == 0 {
            self.recording.index().remove(open.segment.start_ms);
            fs::remove_file(self.recording.path(&open.segment))
        } else {
            open.file.set_len(open.segment.bytes).and_then(|()| self.seal(open.segment))
        };
        if outcome.is_err() {
            self.recording.is_in_doubt.store(true, Ordering::Relaxed);
        }
    }
}
