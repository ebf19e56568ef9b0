//! Reads a channel's units from inside the node, in order, from its newest entry on.

use super::Channel;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::watch;
use transrate::live::Unit;

/// A follower that is so many seconds behind goes on from a later entry. Nor does it start in a source silent for so long.
const LONGEST_LAG: f64 = 3.0;

/// The next unit for a reader.
pub struct Next {
    pub unit: Arc<Unit>,
    /// It is the first, or the first after a gap.
    pub is_start: bool,
}

/// Counts as one of the node's own readers of a channel, and so keeps it open.
pub struct Demand(Arc<Channel>);

impl Demand {
    pub fn of(channel: &Arc<Channel>) -> Self {
        channel.audience.count_follower(1);
        Self(channel.clone())
    }
}

impl Drop for Demand {
    fn drop(&mut self) {
        self.0.audience.count_follower(-1);
    }
}

/// Counts as one of the channel's viewers, for a viewer who is at its recording.
pub struct Watching(Arc<Channel>);

impl Watching {
    pub fn of(channel: &Arc<Channel>) -> Self {
        channel.audience.count_viewer(1);
        Self(channel.clone())
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        self.0.audience.count_viewer(-1);
    }
}

pub struct Follower {
    demand: Demand,
    news: watch::Receiver<()>,
    /// Of the next unit. While it seeks an entry, the least that will do.
    number: u64,
    is_seeking: bool,
}

impl Follower {
    pub fn new(channel: &Arc<Channel>) -> Self {
        let stale = channel.timeline.newest().filter(|newest| newest.age(Instant::now()) > LONGEST_LAG);
        let number = stale.map_or(0, |newest| newest.number + 1);
        Self { demand: Demand::of(channel), news: channel.news.subscribe(), number, is_seeking: true }
    }

    /// From that unit on with no break, if it is there or is the next to come.
    pub fn resuming(channel: &Arc<Channel>, number: Option<u64>) -> Self {
        match number.filter(|&number| channel.timeline.get(number.saturating_sub(1)).is_some()) {
            Some(number) => Self { number, is_seeking: false, ..Self::new(channel) },
            None => Self::new(channel),
        }
    }

    /// It may be cancelled.
    pub async fn next(&mut self) -> Next {
        loop {
            self.news.mark_unchanged();
            let timeline = &self.demand.0.timeline;
            let entry = if self.demand.0.is_playback() {
                timeline.first_entry(self.number)
            } else {
                timeline.last_entry().filter(|entry| entry.number >= self.number)
            };
            // It is read before the unit, which may come meanwhile.
            let has_come = timeline.newest().is_some_and(|newest| newest.number >= self.number);
            let unit = timeline.get(self.number);
            self.is_seeking |= match &unit {
                Some(unit) => unit.is_break() || (unit.age(Instant::now()) > LONGEST_LAG && entry.is_some()),
                None => has_come,
            };
            if let Some(unit) = if self.is_seeking { entry } else { unit } {
                self.number = unit.number + 1;
                self.demand.0.note_read(&unit);
                return Next { unit, is_start: std::mem::take(&mut self.is_seeking) };
            }
            _ = self.news.changed().await;
        }
    }
}
