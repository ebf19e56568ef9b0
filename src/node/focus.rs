//! The focal areas in force for a viewer or a channel.

use super::channel_id::ChannelId;
use crate::focus::{Area, Guide, Layout, Map, Motions};
use crate::pipeline::live::Unit;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A channel's areas move with one of its versions, until that has not moved them for so long.
const TURN: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Focus(Mutex<State>);

#[derive(Default)]
struct State {
    guide: Guide,
    expires: Option<Instant>,
    /// The channels that a key's viewers watch. The areas move with the newest viewer's.
    watched: Vec<ChannelId>,
    /// The last unit that moved the areas on.
    last: Option<(ChannelId, u64)>,
    moved: Option<Instant>,
    /// The time by which the posts so far would have been within their rate.
    paid_until: Option<Instant>,
}

impl State {
    fn is_new(&self, channel: ChannelId, unit: &Unit) -> bool {
        let has_lapsed = self.moved.is_none_or(|moved| moved.elapsed() > TURN);
        self.watched
            .last()
            .map_or(has_lapsed || self.last.is_some_and(|(own, _)| own == channel), |&newest| newest == channel)
            && self.last.is_none_or(|(own, number)| own != channel || unit.number > number)
    }
}

impl Focus {
    /// With a level, it finds areas by itself while it is given none.
    pub fn new(automatic: Option<u8>) -> Self {
        Self(Mutex::new(State { guide: Guide::new(automatic), ..State::default() }))
    }

    /// Counts a post. Returns false if it is past the rate, of which a second's worth may come at once.
    pub fn admits_post(&self, per_second: u32) -> bool {
        let (state, now) = (&mut *self.0.lock(), Instant::now());
        let next = state.paid_until.map_or(now, |paid| paid.max(now)) + Duration::from_secs(1) / per_second;
        let admitted = next <= now + Duration::from_secs(1);
        state.paid_until = if admitted { Some(next) } else { state.paid_until };
        admitted
    }

    /// The newest post wins, so posts never queue.
    pub fn set(&self, areas: Vec<Area>, lifetime: Option<Duration>) {
        let state = &mut *self.0.lock();
        state.guide.set(&areas);
        state.expires = lifetime.map(|lifetime| Instant::now() + lifetime);
    }

    fn current(&self) -> parking_lot::MutexGuard<'_, State> {
        let mut state = self.0.lock();
        if state.expires.take_if(|expires| *expires <= Instant::now()).is_some() {
            state.guide.set(&[]);
        }
        state
    }

    /// The areas, and how much longer they hold.
    pub fn get(&self) -> (Vec<Area>, Option<Duration>) {
        let state = self.current();
        (state.guide.given(), state.expires.map(|expires| expires.saturating_duration_since(Instant::now())))
    }

    pub fn found(&self) -> Vec<Area> {
        self.current().guide.found().into()
    }

    /// None without areas.
    pub fn map(&self, layout: Layout) -> Option<Arc<Map>> {
        self.current().guide.map(layout)
    }

    pub(super) fn watch(&self, channel: ChannelId) {
        self.0.lock().watched.push(channel);
    }

    pub(super) fn leave(&self, channel: ChannelId) {
        let watched = &mut self.0.lock().watched;
        watched.iter().position(|&own| own == channel).map(|at| watched.remove(at));
    }

    /// Whether it has yet to see this unit's motion. Areas are found only for a viewer who `is_frugal`.
    pub(super) fn awaits(&self, channel: ChannelId, unit: &Unit, is_frugal: bool) -> bool {
        let state = self.current();
        state.is_new(channel, unit) && (state.guide.is_following() || (is_frugal && state.guide.is_finding()))
    }

    /// Moves the areas on by a reference picture, once however many viewers ask. It is work for a worker.
    pub(super) fn advance(&self, channel: ChannelId, unit: &Unit) {
        if !self.awaits(channel, unit, true) {
            return;
        }
        let Some(parsed) = unit.parsed() else { return };
        let motions = Motions::of(&*parsed);
        let state = &mut *self.0.lock();
        if state.is_new(channel, unit) {
            state.last = Some((channel, unit.number));
            state.moved = Some(Instant::now());
            state.guide.advance(Layout::of(&parsed.description().format), motions.as_ref());
        }
    }
}
