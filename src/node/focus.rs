//! The focal areas in force for a viewer or a channel.

use crate::focus::{Area, Layout, Map};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Default)]
pub struct Focus(Mutex<State>);

#[derive(Default)]
struct State {
    areas: Vec<Area>,
    expires: Option<Instant>,
    map: Option<Arc<Map>>,
    /// The time by which the posts so far would have been within their rate.
    paid_until: Option<Instant>,
}

impl Focus {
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
        (state.areas, state.map, state.expires) = (areas, None, lifetime.map(|lifetime| Instant::now() + lifetime));
    }

    fn current(&self) -> parking_lot::MutexGuard<'_, State> {
        let mut state = self.0.lock();
        if state.expires.take_if(|expires| *expires <= Instant::now()).is_some() {
            (state.areas, state.map) = (Vec::new(), None);
        }
        state
    }

    /// The areas, and how much longer they hold.
    pub fn get(&self) -> (Vec<Area>, Option<Duration>) {
        let state = self.current();
        (state.areas.clone(), state.expires.map(|expires| expires.saturating_duration_since(Instant::now())))
    }

    /// None without areas.
    pub fn map(&self, layout: Layout) -> Option<Arc<Map>> {
        let state = &mut *self.current();
        state.map.take_if(|map| map.layout != layout);
        (!state.areas.is_empty())
            .then(|| state.map.get_or_insert_with(|| Arc::new(Map::new(&state.areas, layout))).clone())
    }
}
