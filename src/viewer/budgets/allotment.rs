//! One viewer's place in its budgets: what it tells the division, and the shares that it is given.

use crate::channel::{ChannelId, Need};
use crate::resources::{Budget, Path};
use crate::viewer::ViewerOptions;
use containers::Bitrate;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use transrate::budget::{Demand, Weight};

/// Shares are kept for a viewer who is this many divisions behind its channel.
const KEPT_SHARES: usize = 16;
/// A stream with so many times the bits that it needs is sent without its null packets and filler, once a budget binds.
const PADDED: f64 = 1.03;
/// Its target is then this many times what it needs, which leaves its pictures as they are.
const UNPADDED_TARGET: f64 = 1.3;

/// What a viewer with these options and this cap asks for, of a channel with this need.
pub(super) fn demand(need: &Need, options: &ViewerOptions, cap: Option<Bitrate>) -> Demand {
    let demand = need.demand;
    // No cap cuts the sound.
    let cap = cap.map(|cap| Bitrate(cap.0.max(demand.fixed.0)));
    if options.player.only_listens {
        Demand::unshrinkable(demand.fixed)
    } else if options.fixed || !demand.can_shrink() {
        Demand::unshrinkable(need.whole).limited(cap)
    } else {
        demand.limited(cap)
    }
}

/// The target of a stream that fits its share only without its padding. None if it has next to none.
pub(super) fn unpadded_target(need: &Need, demand: &Demand) -> Option<Bitrate> {
    (demand.can_shrink() && need.whole.0 > PADDED * demand.source.0)
        .then_some(Bitrate(UNPADDED_TARGET * demand.source.0))
}

/// A share holds from a unit on, and not from a moment. So viewers of one channel ask the same of each unit, whenever they come
/// to it, and can share one rendition.
#[derive(Clone, Copy)]
pub(super) struct DatedShare {
    pub channel: ChannelId,
    pub first_unit: u64,
    /// None where no budget holds the viewer back.
    pub rate: Option<Bitrate>,
}

pub struct Allotment(Mutex<State>);

struct State {
    path: Path,
    floor: Bitrate,
    /// It was taken before its channel's floor was known.
    is_on_probation: bool,
    /// Its channel's.
    weight: Weight,
    /// What its own link allows.
    link: Option<Bitrate>,
    /// How far the shapers have put it behind.
    delay_seconds: f64,
    shares: VecDeque<DatedShare>,
}

impl Allotment {
    pub fn new(path: Path, floor: Bitrate, is_on_probation: bool) -> Self {
        Self(Mutex::new(State {
            path,
            floor,
            is_on_probation,
            weight: Weight::USUAL,
            link: None,
            delay_seconds: 0.0,
            shares: VecDeque::new(),
        }))
    }

    pub fn budgets(&self) -> Arc<[Arc<Budget>]> {
        self.0.lock().path.budgets().clone()
    }

    /// That of the narrowest of its budgets.
    pub fn narrowest_rate(&self) -> Option<Bitrate> {
        self.budgets().iter().map(|budget| budget.rate()).reduce(Bitrate::min)
    }

    pub(super) fn is_under(&self, budget: &Arc<Budget>) -> bool {
        self.0.lock().path.budgets().iter().any(|own| Arc::ptr_eq(own, budget))
    }

    /// Counts bytes that an output has sent without waiting for a turn.
    pub fn charge(&self, bytes: usize) {
        self.0.lock().path.charge(bytes);
    }

    /// Counts bytes beside the stream's own, such as repeats.
    pub fn charge_extra(&self, bytes: usize) {
        self.0.lock().path.charge_extra(bytes);
    }

    pub(super) fn floor(&self) -> Bitrate {
        self.0.lock().floor
    }

    /// Returns whether it was on probation.
    pub(super) fn end_probation(&self) -> bool {
        std::mem::take(&mut self.0.lock().is_on_probation)
    }

    /// Its channel's.
    pub fn weight(&self) -> Weight {
        self.0.lock().weight
    }

    pub(super) fn set_weight(&self, weight: Weight) {
        self.0.lock().weight = weight;
    }

    pub(super) fn link(&self) -> Option<Bitrate> {
        self.0.lock().link
    }

    /// What its own link allows. What it cannot use goes to the others.
    pub fn set_link(&self, rate: Option<Bitrate>) {
        self.0.lock().link = rate;
    }

    pub(super) fn delay_seconds(&self) -> f64 {
        self.0.lock().delay_seconds
    }

    pub(super) fn set_delay(&self, seconds: f64) {
        self.0.lock().delay_seconds = seconds;
    }

    pub(super) fn give(&self, floor: Bitrate, share: DatedShare) {
        let state = &mut *self.0.lock();
        state.floor = floor;
        state.shares.retain(|earlier| earlier.channel == share.channel && earlier.first_unit <= share.first_unit);
        if state.shares.len() == KEPT_SHARES {
            state.shares.pop_front();
        }
        state.shares.push_back(share);
    }

    /// It is under no budget any more.
    pub(super) fn release(&self) {
        self.0.lock().shares.clear();
    }

    pub fn has_share_of(&self, channel: ChannelId) -> bool {
        self.0.lock().shares.back().is_some_and(|share| share.channel == channel)
    }

    /// The rate that its budgets hold that unit to, if they do.
    pub fn share_for(&self, unit: u64) -> Option<Bitrate> {
        let shares = &self.0.lock().shares;
        shares.iter().rfind(|share| share.first_unit <= unit).or(shares.front())?.rate
    }

    /// The same, of the units to come.
    pub fn share(&self) -> Option<Bitrate> {
        self.share_for(u64::MAX)
    }
}
