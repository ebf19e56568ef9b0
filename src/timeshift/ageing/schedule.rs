//! Which of a channel's segments is to age next, and when to try again after a setback. No I/O.

use crate::timeshift::store::{Index, Moment, Segment};
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// A backlog is worked off newest first, so that no work goes into what is about to be deleted. But within blocks of so
/// many milliseconds it is oldest first, since pictures that predict across a join are best coded from aged ones.
const BLOCK_MS: i64 = 600_000;
const SHORT_WAIT: Duration = Duration::from_secs(2);
/// The wait after a fault, which doubles each time up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WRITING_WAIT: Duration = Duration::from_secs(20);
const LONGEST_MEMORY_WAIT: Duration = Duration::from_mins(10);
const LONGEST_READING_WAIT: Duration = Duration::from_hours(6);

/// Why a job came to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setback {
    /// Its segments are in use, or the rest of their GOP is not due yet. Others may go first.
    NotYet,
    /// The node lacks the memory, or is stopping.
    NoRoom,
    Unreadable,
    Unwritable,
}

#[derive(Clone, Copy)]
struct Wait {
    until: Instant,
    length: Duration,
}

impl Wait {
    fn of(length: Duration, now: Instant) -> Self {
        Self { until: now + length, length }
    }

    fn after(last: Option<Self>, longest: Duration, now: Instant) -> Self {
        Self::of(last.map_or(FIRST_WAIT, |last| 2 * last.length).min(longest), now)
    }
}

#[derive(Default)]
pub struct Schedule {
    /// When its last job did.
    pub began_at: Option<Instant>,
    is_busy: bool,
    /// For the whole channel.
    rest: Option<Wait>,
    /// For single segments, by their starts.
    postponed: HashMap<i64, Wait>,
}

impl Schedule {
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// One that has ended by `due_by`.
    pub fn next(&mut self, index: &Index, due_by: Moment, now: Instant) -> Option<Segment> {
        if self.is_busy || self.rest.is_some_and(|rest| now < rest.until) {
            return None;
        }
        let oldest_ms = index.oldest()?.start_ms;
        self.postponed.retain(|&start_ms, _| start_ms >= oldest_ms);
        let is_ready = |own: &Segment| self.postponed.get(&own.start_ms).is_none_or(|wait| now >= wait.until);
        let mut newest_first = index.due(due_by).rev().filter(is_ready).peekable();
        let block = newest_first.peek()?.start_ms / BLOCK_MS;
        newest_first.take_while(|segment| segment.start_ms / BLOCK_MS == block).last()
    }

    pub fn begin(&mut self, now: Instant) {
        self.began_at = Some(now);
        self.is_busy = true;
    }

    /// The job was about the segments with these starts.
    pub fn end(&mut self, starts_ms: &[i64], setback: Option<Setback>, now: Instant) {
        self.is_busy = false;
        self.rest = match setback {
            None | Some(Setback::NotYet) => None,
            Some(Setback::NoRoom | Setback::Unreadable) => Some(Wait::of(SHORT_WAIT, now)),
            Some(Setback::Unwritable) => Some(Wait::after(self.rest, LONGEST_WRITING_WAIT, now)),
        };
        for start_ms in starts_ms {
            let last = self.postponed.remove(start_ms);
            let wait = match setback {
                Some(Setback::NotYet) => Wait::of(SHORT_WAIT, now),
                Some(Setback::Unreadable) => Wait::after(last, LONGEST_READING_WAIT, now),
                // One that never fits must not hold up the smaller ones.
                Some(Setback::NoRoom) => Wait::after(last, LONGEST_MEMORY_WAIT, now),
                None | Some(Setback::Unwritable) => continue,
            };
            self.postponed.insert(*start_ms, wait);
        }
    }
}
