//! One round of dividing every budget between its viewers.
//!
//! A viewer may be under several. The narrower are divided first, and its share of each is a limit in the next. So none is
//! passed, and what a ship cannot take of `max_egress` goes to those ashore.

use super::allotment::{self, DatedShare};
use crate::channel::{Channel, ChannelId, Need};
use crate::resources::{Budget, Review};
use crate::viewer::Viewer;
use containers::Bitrate;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;
use transport::budget::Load;
use transrate::budget::{Demand, Weight, allocate};

/// A viewer whose channel or whose player has stood still for so many seconds gets no share, though its floor is kept free.
const IDLE_SECONDS: f64 = 2.0;

/// What came of one budget.
pub struct Outcome {
    pub budget: Arc<Budget>,
    pub load: Load,
    pub review: Review,
    /// How many of its streams it holds back.
    pub shrunk: usize,
    pub step: Option<f32>,
}

/// A viewer under some budget.
struct Claimant<'a> {
    viewer: &'a Viewer,
    channel: ChannelId,
    need: Need,
    demand: Demand,
    floor: Bitrate,
    is_paused: bool,
    /// What the budgets so far hold it to.
    share: Option<Bitrate>,
    /// One of them binds.
    is_pressed: bool,
}

impl<'a> Claimant<'a> {
    fn new(viewer: &'a Viewer, channel: &Channel, need: Need, now: Instant) -> Self {
        let allotment = &viewer.allotment;
        let demand = allotment::demand(&need, &viewer.options, viewer.max_rate());
        let is_shrunk = allotment.share().is_some_and(|share| share < demand.source);
        let is_silent = channel.timeline.newest().is_none_or(|unit| unit.age(now) > IDLE_SECONDS);
        let status = viewer.status();
        let own_lag = status.lag - allotment.delay_seconds();
        let is_paused = status.waiting > 0 && own_lag > IDLE_SECONDS && status.delivered.0 == 0.0;
        let limit = if is_silent || is_paused { Some(Bitrate(0.0)) } else { allotment.link() };
        Self {
            viewer,
            channel: channel.id,
            need,
            demand: Demand { weight: allotment.weight(), is_shrunk, ..demand }.limited(limit),
            floor: demand.least(),
            is_paused,
            share: None,
            is_pressed: false,
        }
    }

    /// What it sends if no further budget holds it back.
    fn unpressed_rate(&self) -> Bitrate {
        let most = self.demand.most();
        let keeps_padding = !self.is_pressed && self.demand.can_shrink() && most == self.demand.source;
        if keeps_padding { self.need.whole } else { most }
    }

    fn target(&self) -> Option<Bitrate> {
        if !self.is_pressed {
            None
        } else if self.is_paused {
            // It is for the moment at which it goes on.
            self.demand.can_shrink().then_some(self.floor)
        } else {
            self.share.or(allotment::unpadded_target(&self.need, &self.demand))
        }
    }
}

pub fn divide(
    now: Instant,
    budgets: &[Arc<Budget>],
    viewers: &[Arc<Viewer>],
    weight_of: impl Fn(&Channel) -> Weight,
) -> Vec<Outcome> {
    let mut needs = HashMap::new();
    let mut claimants = Vec::new();
    let mut members = HashMap::<*const Budget, Vec<usize>>::new();
    for viewer in viewers {
        viewer.allotment.set_weight(weight_of(&viewer.channel));
        let own_budgets = viewer.allotment.budgets();
        if own_budgets.is_empty() {
            viewer.allotment.release();
            continue;
        }
        let channel = viewer.current_channel();
        let Some(need) = *needs.entry(channel.id).or_insert_with(|| channel.need()) else { continue };
        for budget in own_budgets.iter() {
            members.entry(Arc::as_ptr(budget)).or_default().push(claimants.len());
        }
        claimants.push(Claimant::new(viewer, &channel, need, now));
    }

    let groups = places_by_group(&claimants);
    for places in &groups {
        limit_to_link(&mut claimants, places);
    }
    let places_in = |budget: &Arc<Budget>| members.get(&Arc::as_ptr(budget)).map_or(&[][..], Vec::as_slice);
    let mut narrowest_first = budgets.to_vec();
    narrowest_first.sort_by_cached_key(|budget| budget.rate().0 as u64);
    let outcomes = narrowest_first.iter().map(|budget| divide_one(now, budget, &mut claimants, places_in(budget)));
    let outcomes = outcomes.collect();

    for places in &groups {
        pool_shares(&claimants, places);
    }
    for claimant in &claimants {
        // The next unit may have come during this round, and some viewers may have taken it.
        let first_unit = claimant.need.next_unit + 1;
        let share = DatedShare { channel: claimant.channel, first_unit, rate: claimant.target() };
        claimant.viewer.allotment.give(claimant.floor, share);
    }
    outcomes
}

fn places_by_group(claimants: &[Claimant]) -> Vec<Vec<usize>> {
    let mut groups = HashMap::<u64, Vec<usize>>::new();
    for (place, claimant) in claimants.iter().enumerate() {
        if let Some(group) = &claimant.viewer.group {
            groups.entry(group.id).or_default().push(place);
        }
    }
    groups.into_values().collect()
}

fn demands(claimants: &[Claimant], places: &[usize]) -> Vec<Demand> {
    places.iter().map(|&place| claimants[place].demand).collect()
}

/// The members of a group can use no more than its link carries.
fn limit_to_link(claimants: &mut [Claimant], places: &[usize]) {
    let Some(link) = claimants[places[0]].viewer.group.as_ref().and_then(|group| group.link_rate()) else { return };
    for (&place, share) in places.iter().zip(allocate(link, &demands(claimants, places)).shares) {
        claimants[place].demand = claimants[place].demand.limited(share.limit());
    }
}

/// A group gets the shares that its members would have got alone, and divides them by their own weights.
fn pool_shares(claimants: &[Claimant], places: &[usize]) {
    let members = || places.iter().map(|&place| &claimants[place]);
    let is_held = members().any(|member| member.target().is_some());
    let pool = || members().map(|member| (member.viewer.id, member.demand.most())).collect();
    if let Some(group) = &claimants[places[0]].viewer.group {
        group.set_pool(is_held.then(pool));
    }
}

fn divide_one(now: Instant, budget: &Arc<Budget>, claimants: &mut [Claimant], places: &[usize]) -> Outcome {
    let sum = |rate: &dyn Fn(&Claimant) -> f64| places.iter().map(|&place| rate(&claimants[place])).sum::<f64>();
    let sending = |claimant: &Claimant| {
        claimant.viewer.allotment.share().unwrap_or(claimant.demand.most()).min(claimant.demand.most()).0
    };
    let delayed_bits = sum(&|claimant| claimant.viewer.allotment.delay_seconds() * sending(claimant));
    let load = Load {
        streams: places.len(),
        most: Bitrate(sum(&|claimant| claimant.unpressed_rate().0)),
        least: Bitrate(sum(&|claimant| claimant.floor.0)),
        delay_seconds: delayed_bits / sum(&sending).max(1.0),
        ..budget.download_load()
    };
    let review = budget.review(now, &load);
    let mut outcome = Outcome { budget: budget.clone(), load, review, shrunk: 0, step: None };
    let Some(rate) = outcome.review.plan.streams else { return outcome };
    let allocation = allocate(rate, &demands(claimants, places));
    for (&place, share) in places.iter().zip(&allocation.shares) {
        let claimant = &mut claimants[place];
        claimant.is_pressed = true;
        claimant.share = share.limit().or(claimant.share);
        claimant.demand = claimant.demand.limited(share.limit());
    }
    outcome.shrunk = allocation.shares.iter().filter(|share| share.is_binding).count();
    outcome.step = allocation.step;
    outcome
}
