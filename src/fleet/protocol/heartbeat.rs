//! When a node says how it is. Every node hears every other, so the larger the fleet, the less often.

use super::message::Status;
use std::time::{Duration, Instant};

/// A change is told after this long for each node of the fleet, within the two bounds.
const INTERVAL_PER_NODE: Duration = Duration::from_millis(30);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(200);
const LONGEST_INTERVAL: Duration = Duration::from_secs(4);
/// A rise by a fifth, and by more than so many viewers, is told as soon as a change of state is.
const SURGE: u32 = 12;
/// A node that has not been heard for three of those, and a little, is gone.
pub(super) const LAPSE: Duration = Duration::from_secs(14);

/// How old the news of a busy node gets.
pub(super) fn interval(nodes: usize) -> Duration {
    (INTERVAL_PER_NODE * nodes as u32).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)
}

#[derive(Default)]
pub struct Heartbeat {
    last: Option<SentStatus>,
}

struct SentStatus {
    status: Status,
    sent: Instant,
}

impl Heartbeat {
    pub fn is_due(&self, status: &Status, nodes: usize, now: Instant) -> bool {
        let Some(SentStatus { status: last, sent }) = &self.last else { return true };
        let has_surged = status.viewers > last.viewers.saturating_add(SURGE.max(last.viewers / 5));
        let wait = if status.state != last.state || has_surged {
            SHORTEST_INTERVAL.max(interval(nodes) / 4)
        } else if status != last {
            interval(nodes)
        } else {
            LONGEST_INTERVAL
        };
        now - *sent >= wait
    }

    pub fn note_sent(&mut self, status: Status, now: Instant) {
        self.last = Some(SentStatus { status, sent: now });
    }
}
