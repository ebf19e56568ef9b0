//! What waits for its turn on a link's paths.

use super::paths::Route;
use crate::layered::wire::Payload;
use std::collections::VecDeque;

pub struct Outgoing {
    pub payload: Payload,
    pub route: Route,
    /// The time after which it is not worth sending. Only fragments have one.
    pub stale_at: Option<f64>,
}

impl Outgoing {
    pub fn by_all_paths(payload: Payload) -> Self {
        Self { payload, route: Route::All, stale_at: None }
    }
}

#[derive(Default)]
pub struct SendQueue {
    waiting: VecDeque<Outgoing>,
    bytes: usize,
}

impl SendQueue {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn push(&mut self, outgoing: Outgoing) {
        self.bytes += outgoing.payload.length();
        self.waiting.push_back(outgoing);
    }

    pub fn pop_if(&mut self, is_wanted: impl FnOnce(&Outgoing) -> bool) -> Option<Outgoing> {
        let outgoing = self.waiting.pop_front_if(|outgoing| is_wanted(outgoing))?;
        self.bytes -= outgoing.payload.length();
        Some(outgoing)
    }
}
