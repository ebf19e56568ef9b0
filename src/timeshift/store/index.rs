//! What is known of a recording without opening its files.

use super::moment::Moment;
use std::collections::VecDeque;

/// Segments that are less than so many seconds apart make one span.
const SHORTEST_GAP: f64 = 0.5;

/// One file of packets, which begins where a viewer could.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Segment {
    /// In Unix milliseconds. No two of a recording have the same.
    pub start_ms: i64,
    /// What that differs from its name by. It is zero but for one that is misdated.
    pub shift_ms: i64,
    pub duration_ms: i64,
    /// Its packets go on from the last of the segment before.
    pub continues: bool,
    pub bytes: u64,
    /// Zero if it has no reverse stream.
    pub reverse_bytes: u64,
    /// While it is being written: the number of the live unit that comes after its last byte.
    pub next_unit: Option<u64>,
}

impl Segment {
    pub fn start(&self) -> Moment {
        Moment::from_millis(self.start_ms)
    }

    pub fn end(&self) -> Moment {
        Moment::from_millis(self.end_ms())
    }

    pub(super) fn end_ms(&self) -> i64 {
        self.start_ms + self.duration_ms
    }

    /// The start that its files' names have.
    pub(super) fn named_ms(&self) -> i64 {
        self.start_ms - self.shift_ms
    }

    /// The same files, at another time.
    pub(super) fn listed_at(&self, start_ms: i64) -> Self {
        Self { start_ms, shift_ms: start_ms - self.named_ms(), ..*self }
    }

    pub fn is_open(&self) -> bool {
        self.next_unit.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: Moment,
    pub end: Moment,
}

#[derive(Default)]
pub struct Index {
    /// Oldest first.
    segments: VecDeque<Segment>,
    /// Sums over them.
    pub duration_ms: i64,
    pub bytes: u64,
    pub reverse_bytes: u64,
    /// How many have a shift.
    pub(super) shifted: usize,
}

impl Index {
    /// Adds a segment, or replaces the one with its start.
    pub(super) fn put(&mut self, segment: Segment) {
        self.remove(segment.start_ms);
        self.count(&segment);
        self.segments.insert(self.place(segment.start_ms), segment);
    }

    /// Adds many, in any order, whose starts are all new.
    pub(super) fn put_all(&mut self, segments: impl Iterator<Item = Segment>) {
        let before = self.segments.len();
        for segment in segments {
            self.count(&segment);
            self.segments.push_back(segment);
        }
        if self.segments.len() > before {
            self.segments.make_contiguous().sort_by_key(|segment| segment.start_ms);
        }
    }

    fn count(&mut self, segment: &Segment) {
        self.duration_ms += segment.duration_ms;
        self.bytes += segment.bytes;
        self.reverse_bytes += segment.reverse_bytes;
        self.shifted += usize::from(segment.shift_ms != 0);
    }

    pub(super) fn remove(&mut self, start_ms: i64) -> Option<Segment> {
        let segment = self.get(start_ms)?;
        self.segments.remove(self.place(start_ms));
        self.duration_ms -= segment.duration_ms;
        self.bytes -= segment.bytes;
        self.reverse_bytes -= segment.reverse_bytes;
        self.shifted -= usize::from(segment.shift_ms != 0);
        Some(segment)
    }

    /// How many start earlier.
    fn place(&self, start_ms: i64) -> usize {
        self.segments.partition_point(|segment| segment.start_ms < start_ms)
    }

    pub fn get(&self, start_ms: i64) -> Option<Segment> {
        self.segments.get(self.place(start_ms)).copied().filter(|segment| segment.start_ms == start_ms)
    }

    /// The last that starts earlier.
    pub fn before(&self, start_ms: i64) -> Option<Segment> {
        self.segments.get(self.place(start_ms).checked_sub(1)?).copied()
    }

    /// The first that starts later.
    pub fn after(&self, start_ms: i64) -> Option<Segment> {
        self.segments.get(self.place(start_ms + 1)).copied()
    }

    pub fn oldest(&self) -> Option<Segment> {
        self.segments.front().copied()
    }

    pub fn newest(&self) -> Option<Segment> {
        self.segments.back().copied()
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().rev()
    }

    /// Zero if there is none.
    pub fn mean_segment_bytes(&self) -> u64 {
        self.bytes / self.segments.len().max(1) as u64
    }

    /// From the first moment to the last, gaps and all.
    pub fn extent(&self) -> Option<Span> {
        Some(Span { start: self.oldest()?.start(), end: self.newest()?.end() })
    }

    pub fn spans(&self) -> Vec<Span> {
        let mut spans: Vec<Span> = Vec::new();
        for segment in &self.segments {
            match spans.last_mut().filter(|last| segment.start().since(last.end) < SHORTEST_GAP) {
                Some(last) => last.end = segment.end(),
                None => spans.push(Span { start: segment.start(), end: segment.end() }),
            }
        }
        spans
    }
}
