//! A viewer's place in its channel's timeline.

use super::Viewer;
use crate::channel::{Channel, Next};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::watch;
use transrate::live::Unit;

/// Units after a break in which the other PIDs may finish their packets.
const CLOSING_UNITS: u64 = 30;

#[derive(Clone, Copy)]
enum Position {
    /// At the newest entry, or the next to come, but not before this number.
    Seeking(u64),
    At(u64),
}

/// Why a viewer cannot go on with its next unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Gap {
    /// The source broke off there.
    Break,
    Late,
}

/// It counts as one of the channel's viewers.
pub struct Cursor {
    viewer: Arc<Viewer>,
    pub channel: Arc<Channel>,
    news: watch::Receiver<()>,
    position: Position,
}

impl Cursor {
    /// At the first entry that is not before the unit of that number.
    pub fn new(viewer: Arc<Viewer>, channel: Arc<Channel>, least: u64) -> Self {
        channel.audience.count_viewer(1);
        viewer.focus.watch(channel.id);
        Self { viewer, news: channel.news.subscribe(), channel, position: Position::Seeking(least) }
    }

    /// The next unit, if it has come.
    pub fn peek(&self) -> Option<Next> {
        let timeline = &self.channel.timeline;
        let unit = match self.position {
            Position::At(number) => timeline.get(number).filter(|unit| !unit.is_break()),
            Position::Seeking(least) if self.channel.is_playback() => timeline.first_entry(least),
            Position::Seeking(least) => {
                // One who waited for a silent channel gets it from its start.
                let was_awaited = |first: &Arc<Unit>| first.due >= self.viewer.since && self.viewer.status().bytes == 0;
                let first = timeline.first_entry(least).filter(was_awaited);
                first.or_else(|| timeline.last_entry().filter(|last| last.number >= least))
            }
        };
        Some(Next { unit: unit?, is_start: matches!(self.position, Position::Seeking(_)) })
    }

    pub fn mark_seen(&mut self) {
        self.news.mark_unchanged();
    }

    /// Returns when a unit has come since `mark_seen`.
    pub async fn changed(&mut self) {
        _ = self.news.changed().await;
    }

    pub fn pass(&mut self, unit: &Unit) {
        self.position = Position::At(unit.number + 1);
        self.channel.note_read(unit);
    }

    /// That unit is the next, though it may be no entry.
    pub fn skip_to(&mut self, unit: &Unit) {
        self.position = Position::At(unit.number);
    }

    pub fn has_just_passed(&self, unit: &Unit) -> bool {
        matches!(self.position, Position::At(next) if next == unit.number + 1)
    }

    /// `is_too_old` judges the next unit by its age in seconds, and by whether there is a later entry to skip to.
    pub fn gap(&self, now: Instant, is_too_old: impl FnOnce(f64, bool) -> bool) -> Option<Gap> {
        let Position::At(number) = self.position else { return None };
        let timeline = &self.channel.timeline;
        match timeline.get(number) {
            Some(unit) if unit.is_break() => Some(Gap::Break),
            // A playback waits for its viewer.
            Some(_) if self.channel.is_playback() => None,
            Some(unit) => {
                let has_later_entry = timeline.last_entry().is_some_and(|entry| entry.number > number);
                is_too_old(unit.age(now), has_later_entry).then_some(Gap::Late)
            }
            None => timeline.newest().filter(|newest| newest.number > number).map(|_| Gap::Late),
        }
    }

    /// Goes on at the next entry. Returns the first of the units that it skips, or none if it was seeking one already.
    pub fn seek(&mut self) -> Option<Vec<Arc<Unit>>> {
        let Position::At(number) = self.position else { return None };
        self.position = Position::Seeking(number);
        Some((number..number + CLOSING_UNITS).map_while(|number| self.channel.timeline.get(number)).collect())
    }

    /// The next unit, and how many there are from it on.
    pub fn backlog(&self) -> Option<(Arc<Unit>, u64)> {
        let Position::At(number) = self.position else { return None };
        let timeline = &self.channel.timeline;
        Some((timeline.get(number)?, (timeline.newest()?.number + 1).saturating_sub(number)))
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.channel.audience.count_viewer(-1);
        self.viewer.focus.leave(self.channel.id);
    }
}
