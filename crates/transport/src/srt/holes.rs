//! The packets that a receiver still waits for, and when it asks for them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

/// libsrt asks no more often than this either.
const LEAST_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
struct Hole {
    end: u64,
    noticed_at: Instant,
    asked_at: Instant,
    requests: u32,
}

impl Hole {
    /// It is asked for at once, and again when the answer is overdue. From then on time is short and requests are being
    /// lost, so it is asked for twice in a round trip.
    fn is_due(&self, now: Instant, round_trip: Duration) -> bool {
        let interval = if self.requests == 1 { round_trip } else { round_trip / 2 };
        self.requests == 0 || now - self.asked_at >= interval.max(LEAST_INTERVAL)
    }
}

/// By the indices at which they start.
#[derive(Default)]
pub struct Holes(BTreeMap<u64, Hole>);

impl Holes {
    /// It lies after all the others.
    pub fn add(&mut self, indices: Range<u64>, now: Instant) {
        self.0.insert(indices.start, Hole { end: indices.end, noticed_at: now, asked_at: now, requests: 0 });
    }

    /// The index of the first packet that is waited for.
    pub fn first(&self) -> Option<u64> {
        self.0.keys().next().copied()
    }

    /// Waits for these no longer. Returns whether it did for any.
    pub fn remove(&mut self, indices: Range<u64>) -> bool {
        let mut was_awaited = false;
        while let Some((&start, &hole)) = self.0.range(..indices.end).next_back()
            && hole.end > indices.start
            && !indices.is_empty()
        {
            was_awaited = true;
            self.0.remove(&start);
            if hole.end > indices.end {
                self.0.insert(indices.end, hole);
            }
            if start < indices.start {
                self.0.insert(start, Hole { end: indices.start, ..hole });
            }
        }
        was_awaited
    }

    /// Gives up those that have been waited for so long.
    pub fn expire(&mut self, now: Instant, patience: Duration) {
        while let Some(first) = self.0.first_entry().filter(|first| now - first.get().noticed_at >= patience) {
            first.remove();
        }
    }

    /// Up to `most` of those to ask for now.
    pub fn ask(&mut self, now: Instant, round_trip: Duration, most: usize) -> Vec<Range<u64>> {
        let mut due = Vec::new();
        for (&start, hole) in self.0.iter_mut().filter(|(_, hole)| hole.is_due(now, round_trip)).take(most) {
            hole.asked_at = now;
            hole.requests += 1;
            due.push(start..hole.end);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_removed_leaves_the_rest_of_its_holes() {
        let now = Instant::now();
        let mut holes = Holes::default();
        [2..9, 10..11, 14..20].into_iter().for_each(|indices| holes.add(indices, now));
        let answers = [4..5, 4..5, 9..10, 8..15, Range { start: 18, end: 16 }].map(|indices| holes.remove(indices));
        assert_eq!(answers, [true, false, false, true, false]);
        assert_eq!(holes.ask(now, Duration::ZERO, 9), [2..4, 5..8, 15..20]);
    }
}
