//! What is known of a recording without opening its files.

use super::moment::Moment;
use std::collections::{BTreeMap, VecDeque};

/// Segments that are less than so many seconds apart make one span.
const SHORTEST_GAP: f64 = 0.5;

/// What ageing has made of a segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Age {
    #[default]
    Fresh,
    Shrunk,
    /// It could not be shrunk, and is not tried again.
    Whole,
}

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
    pub age: Age,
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

    /// A shrunk one gets none, which would take more room than was made.
    pub fn lacks_reverse(&self) -> bool {
        !self.is_open() && self.age != Age::Shrunk && self.reverse_bytes == 0
    }

    /// Nobody knows how old a misdated one is.
    fn can_age(&self) -> bool {
        self.age == Age::Fresh && !self.is_open() && self.shift_ms == 0
    }

    /// Whether it is to age, if all that ended by then is.
    pub fn is_due(&self, due_by: Moment) -> bool {
        self.can_age() && self.end_ms() <= due_by.millis()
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
    pub shrunk_ms: i64,
    pub whole_ms: i64,
    /// The durations of those that can age, by their starts. An archive has too many to look through.
    unaged: BTreeMap<i64, i64>,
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
        self.count_aged(segment.age, segment.duration_ms);
        if segment.can_age() {
            self.unaged.insert(segment.start_ms, segment.duration_ms);
        }
    }

    fn count_aged(&mut self, age: Age, change_ms: i64) {
        match age {
            Age::Fresh => {}
            Age::Shrunk => self.shrunk_ms += change_ms,
            Age::Whole => self.whole_ms += change_ms,
        }
    }

    pub(super) fn remove(&mut self, start_ms: i64) -> Option<Segment> {
        let segment = self.get(start_ms)?;
        self.segments.remove(self.place(start_ms));
        self.duration_ms -= segment.duration_ms;
        self.bytes -= segment.bytes;
        self.reverse_bytes -= segment.reverse_bytes;
        self.shifted -= usize::from(segment.shift_ms != 0);
        self.count_aged(segment.age, -segment.duration_ms);
        self.unaged.remove(&start_ms);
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

    /// The starts and durations of those that are to age, if all that ended by then is.
    fn due_times(&self, due_by: Moment) -> impl DoubleEndedIterator<Item = (&i64, &i64)> {
        let due_ms = due_by.millis();
        self.unaged.range(..due_ms).filter(move |&(start_ms, duration_ms)| start_ms + duration_ms <= due_ms)
    }

    /// Oldest first.
    pub fn due(&self, due_by: Moment) -> impl DoubleEndedIterator<Item = Segment> {
        self.due_times(due_by).filter_map(|(&start_ms, _)| self.get(start_ms))
    }

    pub fn due_ms(&self, due_by: Moment) -> i64 {
        self.due_times(due_by).map(|(_, duration_ms)| duration_ms).sum()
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
