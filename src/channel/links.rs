//! A channel's layered links: one encode for all of them, or on a transit node, the pictures that its source brings.

use super::Channel;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio_util::sync::DropGuard;
use transport::layered::{Demand, Picture};

/// On a transit node, a link may take so many times the rate that comes, so that nothing but its own path limits it.
const TRANSIT_HEADROOM: f64 = 2.0;
const RATE_MEMORY: f64 = 2.0;

/// The sending end of one link, as far as the channel knows it.
pub trait LayeredLink: Send + Sync {
    /// What it can take of the next picture. `source_rate` is the most that is worth sending, in bits a second.
    fn demand(&self, source_rate: f64) -> Demand;

    fn push(&self, picture: &Picture, demand: &Demand);
}

#[derive(Default)]
pub struct Links(Mutex<State>);

#[derive(Default)]
struct State {
    /// By viewer.
    all: BTreeMap<u64, Arc<dyn LayeredLink>>,
    /// The settings have one, though it may not be open.
    are_expected: bool,
    /// The encoder runs while there are any.
    encoding: Option<DropGuard>,
    /// Fading sums of the pictures that are passed on.
    bits: f64,
    seconds: f64,
}

/// A link's place among its channel's.
pub struct Membership {
    channel: Arc<Channel>,
    id: u64,
}

/// What the links after a transit node need of the one before it.
pub struct Needs {
    pub wants_key: bool,
    pub base_rate: Option<f64>,
    pub has_player: bool,
}

impl Membership {
    /// `encoding` is run if this is the first link, until the last one goes.
    pub fn new(
        channel: &Arc<Channel>,
        id: u64,
        link: Arc<dyn LayeredLink>,
        encoding: impl Future<Output = ()> + Send + 'static,
    ) -> Self {
        let state = &mut *channel.links.0.lock();
        state.all.insert(id, link);
        state.encoding.get_or_insert_with(|| {
            let ended = channel.stopped.child_token();
            tokio::spawn(ended.clone().run_until_cancelled_owned(encoding));
            ended.drop_guard()
        });
        Self { channel: channel.clone(), id }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let state = &mut *self.channel.links.0.lock();
        state.all.remove(&self.id);
        if state.all.is_empty() {
            state.encoding = None;
        }
    }
}

impl Links {
    pub(super) fn expect(&self, are_expected: bool) {
        self.0.lock().are_expected = are_expected;
    }

    pub(super) fn are_expected(&self) -> bool {
        self.0.lock().are_expected
    }

    pub fn all(&self) -> BTreeMap<u64, Arc<dyn LayeredLink>> {
        self.0.lock().all.clone()
    }

    pub(super) fn count(&self) -> usize {
        self.0.lock().all.len()
    }

    /// Cuts a picture that came by a link for each of these.
    pub(super) fn forward(&self, picture: &Picture) -> Needs {
        let label = &picture.label;
        let rate = TRANSIT_HEADROOM * self.measure(picture);
        let mut demands = Vec::new();
        for link in self.all().values() {
            let demand = link.demand(rate);
            link.push(picture, &demand);
            demands.push(demand);
        }
        demands.retain(|demand| !demand.is_lost);
        Needs {
            wants_key: !label.is_key() && demands.iter().any(|demand| demand.wants_key),
            base_rate: demands.iter().map(Demand::base_rate).reduce(f64::min),
            has_player: demands.iter().any(|demand| demand.is_silent),
        }
    }

    /// The rate that comes, with this picture. A plain scene may take far less than its base is allowed.
    fn measure(&self, picture: &Picture) -> f64 {
        let state = &mut *self.0.lock();
        let fading = (-picture.label.seconds / RATE_MEMORY).exp();
        state.bits = state.bits * fading + 8.0 * picture.bytes() as f64;
        state.seconds = state.seconds * fading + picture.label.seconds;
        (state.bits / state.seconds.max(0.2)).max(picture.label.base_rate)
    }
}
