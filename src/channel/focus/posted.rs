//! The areas that were posted for a viewer or a channel, or that a channel finds while it has none.

use super::Moving;
use super::turns::Turns;
use crate::channel::id::ChannelId;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::focus::{Area, AreaSet, Guide, Layout, Map, Motions};
use transrate::live::Unit;

#[derive(Default)]
pub struct Focus(Mutex<State>);

#[derive(Default)]
struct State {
    guide: Guide,
    expires: Option<Instant>,
    /// The channels that a key's viewers watch. The areas move with the newest viewer's.
    watched: Vec<ChannelId>,
    turns: Turns,
    /// The time by which the posts so far would have been within their rate.
    paid_until: Option<Instant>,
}

impl State {
    fn is_new(&self, channel: ChannelId, unit: &Unit) -> bool {
        let is_its_turn = self.watched.last().map_or(self.turns.is_turn_of(channel), |&newest| newest == channel);
        is_its_turn && self.turns.is_new(channel, unit)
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
    pub fn set(&self, set: &AreaSet) {
        let state = &mut *self.0.lock();
        state.guide.set(&set.areas);
        state.expires = set.ttl_ms.map(|ttl| Instant::now() + Duration::from_millis(ttl));
    }

    pub fn clear(&self) {
        self.set(&AreaSet::default());
    }

    fn current(&self) -> parking_lot::MutexGuard<'_, State> {
        let mut state = self.0.lock();
        if state.expires.take_if(|expires| *expires <= Instant::now()).is_some() {
            state.guide.set(&[]);
        }
        state
    }

    /// The areas, and how much longer they hold.
    pub fn posted(&self) -> AreaSet {
        let state = self.current();
        let left = state.expires.map(|expires| expires.saturating_duration_since(Instant::now()));
        AreaSet { areas: state.guide.given(), ttl_ms: left.map(|left| left.as_millis().max(1) as u64) }
    }

    pub fn has_posted(&self) -> bool {
        self.current().guide.has_given()
    }

    /// Whether a stream is open with its key.
    pub fn is_watched(&self) -> bool {
        !self.0.lock().watched.is_empty()
    }

    pub fn found(&self) -> Vec<Area> {
        self.current().guide.found().into()
    }

    /// None without areas.
    pub fn map(&self, layout: Layout) -> Option<Arc<Map>> {
        self.current().guide.map(layout)
    }

    pub fn watch(&self, channel: ChannelId) {
        self.0.lock().watched.push(channel);
    }

    pub fn leave(&self, channel: ChannelId) {
        let watched = &mut self.0.lock().watched;
        watched.iter().position(|&own| own == channel).map(|at| watched.remove(at));
    }
}

impl Moving for Focus {
    fn awaits(&self, channel: ChannelId, unit: &Unit, is_frugal: bool) -> bool {
        let state = self.current();
        state.is_new(channel, unit) && (state.guide.is_following() || (is_frugal && state.guide.is_finding()))
    }

    fn advance(&self, channel: ChannelId, unit: &Unit) {
        if !self.awaits(channel, unit, true) {
            return;
        }
        let Some(parsed) = unit.parsed() else { return };
        let motions = Motions::of(&*parsed);
        let state = &mut *self.0.lock();
        if state.is_new(channel, unit) {
            state.turns.note(channel, unit);
            state.guide.advance(Layout::of(&parsed.description().format), motions.as_ref());
        }
    }
}
