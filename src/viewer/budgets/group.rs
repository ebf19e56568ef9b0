//! Viewers who have said that they share a bottleneck. One controller measures it, and its rate is divided between them.

use super::allotment;
use crate::channel::Channel;
use crate::resources::{Client, Refusal};
use crate::settings::Settings;
use crate::viewer::{Pass, Viewer, ViewerOptions};
use containers::Bitrate;
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use transport::control::{Controller, DeliverySample, FlowId, Load, SharedLink, Window};
use transrate::budget::{Demand, DemandMeter, Weight, allocate};
use transrate::live::Unit;
use transrate::stages::Coded;

const MOST_MEMBERS: usize = 64;
/// A member that has had no picture for this long gets no share until it has.
const IDLE: Duration = Duration::from_secs(2);
/// A stream that fits its share is still held to that if one picture would take the link for so many seconds, and then for
/// this long.
const LONGEST_BURST_SECONDS: f64 = 0.2;
const BURST_HOLD: Duration = Duration::from_secs(2);

/// A key means something only from one address and with one token, so nobody can get into another's group by guessing it.
#[derive(PartialEq, Eq, Hash)]
struct Identity {
    client: Option<Client>,
    token: Option<String>,
    key: String,
}

#[derive(Default)]
pub struct Groups {
    all: Mutex<HashMap<Identity, Weak<Group>>>,
    last_id: AtomicU64,
}

impl Groups {
    /// The one that the options name, if any. `members` counts the viewers in a group.
    pub fn join(
        &self,
        options: &ViewerOptions,
        settings: &Settings,
        members: impl FnOnce(&Group) -> usize,
    ) -> Result<Option<Arc<Group>>, Refusal> {
        let (Some(key), Pass::Visitor(token)) = (&options.group, &options.pass) else { return Ok(None) };
        let mut all = self.all.lock();
        let known = all.entry(Identity { client: options.client, token: token.clone(), key: key.clone() }).or_default();
        let group = known.upgrade().unwrap_or_else(|| {
            let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
            Arc::new(Group::new(id, Controller::new(*settings.law, settings.retraction)))
        });
        *known = Arc::downgrade(&group);
        if members(&group) < MOST_MEMBERS { Ok(Some(group)) } else { Err(Refusal::FullGroup(MOST_MEMBERS)) }
    }

    pub(super) fn forget_empty(&self) {
        self.all.lock().retain(|_, group| group.strong_count() > 0);
    }
}

pub struct Group {
    /// Public, unlike its key.
    pub id: u64,
    began: Instant,
    state: Mutex<State>,
}

struct State {
    link: SharedLink,
    /// What the controller last allowed.
    link_rate: Option<Bitrate>,
    /// The members' shares of their budgets, if those hold any back, by their viewers' ids.
    pool: Option<HashMap<u64, Bitrate>>,
    /// By their viewers' ids.
    members: BTreeMap<u64, Member>,
}

struct Member {
    /// Its own, since its areas and its weight concern nobody outside the group.
    meter: DemandMeter,
    own_weight: Weight,
    demand: Demand,
    uncounted: Bitrate,
    asked_at: Instant,
    burst_at: Option<Instant>,
}

/// A member's next unit.
pub struct Turn<'a> {
    pub viewer: &'a Viewer,
    pub channel: &'a Channel,
    pub unit: &'a Unit,
    /// None for a member whose link is not measured with the others'.
    pub load: Option<Load>,
    /// The part of its stream that `load` and its link's samples leave out.
    pub uncounted: Bitrate,
    /// What its own controller allows.
    pub own_rate: Option<Bitrate>,
}

impl Group {
    fn new(id: u64, controller: Controller) -> Self {
        let state = State { link: SharedLink::new(controller), link_rate: None, pool: None, members: BTreeMap::new() };
        Self { id, began: Instant::now(), state: Mutex::new(state) }
    }

    /// None if it carries the sources.
    pub fn link_rate(&self) -> Option<Bitrate> {
        self.state.lock().link_rate
    }

    /// What its members divide. None while neither its link nor a budget holds any back.
    pub fn total(&self) -> Option<Bitrate> {
        self.state.lock().total()
    }

    pub(super) fn set_pool(&self, pool: Option<HashMap<u64, Bitrate>>) {
        self.state.lock().pool = pool;
    }

    pub fn leave(&self, viewer: &Viewer) {
        let mut state = self.state.lock();
        state.link.leave(FlowId(viewer.id));
        state.members.remove(&viewer.id);
        if state.link.is_empty() {
            state.link_rate = None;
        }
    }

    pub fn sent(&self, viewer: &Viewer, bytes: usize, age_seconds: f64) {
        let mut state = self.state.lock();
        state.link.sent(FlowId(viewer.id), self.began.elapsed(), bytes, age_seconds);
    }

    pub fn observe(&self, viewer: &Viewer, at: Instant, sample: &DeliverySample) {
        let mut state = self.state.lock();
        state.link.observe(FlowId(viewer.id), self.began.elapsed(), at - self.began, sample);
    }

    /// Whether the others wait to hear what has become of that viewer's bytes.
    pub fn awaits(&self, viewer: &Viewer) -> bool {
        self.state.lock().link.awaits(FlowId(viewer.id), self.began.elapsed())
    }

    pub fn window(&self) -> Option<Window> {
        self.state.lock().link.window()
    }

    pub fn undelivered_bytes(&self) -> usize {
        self.state.lock().link.undelivered_bytes(self.began.elapsed())
    }

    /// Reads from the controller that they share.
    pub fn with_controller<T>(&self, read: impl FnOnce(&Controller, Duration) -> T) -> T {
        read(self.state.lock().link.controller(), self.began.elapsed())
    }

    /// The rate for a member's next unit. None if it may have the source.
    pub fn decide(&self, turn: &Turn) -> Option<Bitrate> {
        let Turn { viewer, channel, unit, load, uncounted, own_rate } = *turn;
        let need = channel.need()?;
        let is_under_budget = !viewer.allotment.budgets().is_empty();
        let state = &mut *self.state.lock();
        let now = Instant::now();
        let flow = FlowId(viewer.id);
        if let Some(load) = &load {
            let uncounted: f64 = state.members.values().map(|member| member.uncounted.0).sum();
            state.link_rate = state.link.decide(flow, now - self.began, load).map(|rate| Bitrate(rate.0 + uncounted));
        }
        let own_rate = own_rate.filter(|_| load.is_none() || state.link.is_behind_receiver(flow, now - self.began));
        viewer.allotment.set_link(own_rate);

        let demand = allotment::demand(&need, &viewer.options, viewer.max_rate()).limited(own_rate);
        let weight = viewer.weight();
        let member = state.members.entry(viewer.id).or_insert(Member {
            meter: DemandMeter::default(),
            own_weight: viewer.options.weight,
            demand,
            uncounted,
            asked_at: now,
            burst_at: None,
        });
        let video = member.meter.curve(Bitrate(demand.source.0 - demand.fixed.0));
        member.demand = Demand { video, weight, is_shrunk: member.demand.is_shrunk, ..demand };
        member.uncounted = uncounted;
        member.asked_at = now;
        if !is_under_budget {
            state.pool = None;
        }
        let unpadded = allotment::unpadded_target(&need, &demand).filter(|_| state.total().is_some());
        let share = state.share_of(viewer.id, unit, now).or(unpadded).filter(|_| demand.can_shrink());
        share.into_iter().chain(own_rate).reduce(Bitrate::min)
    }

    /// Notes what became of a member's unit: `coded` is none if it passed.
    pub fn note(&self, viewer: &Viewer, unit: &Unit, coded: Option<&Coded>) {
        if let Some(member) = self.state.lock().members.get_mut(&viewer.id) {
            member.meter.note_unit(unit, coded);
        }
    }

    /// Whether its members have the steps that they would have under their budgets without it.
    pub fn is_neutral(&self) -> bool {
        let state = self.state.lock();
        state.total() == state.pooled_rate() && state.members.values().all(|member| member.own_weight == Weight::USUAL)
    }
}

impl State {
    fn active_members(&self) -> impl Iterator<Item = (&u64, &Member)> {
        let now = Instant::now();
        self.members.iter().filter(move |(_, member)| now - member.asked_at < IDLE)
    }

    /// The share of a member that takes no pictures does not go to the others.
    fn pooled_rate(&self) -> Option<Bitrate> {
        let pool = self.pool.as_ref()?;
        let share = |(id, member): (&u64, &Member)| pool.get(id).map_or(member.demand.least().0, |share| share.0);
        Some(Bitrate(self.active_members().map(share).sum()))
    }

    fn total(&self) -> Option<Bitrate> {
        self.link_rate.into_iter().chain(self.pooled_rate()).reduce(Bitrate::min)
    }

    fn share_of(&mut self, id: u64, unit: &Unit, now: Instant) -> Option<Bitrate> {
        let total = self.total()?;
        let (ids, demands): (Vec<u64>, Vec<_>) = self.active_members().map(|(id, member)| (id, member.demand)).unzip();
        let place = ids.iter().position(|&own| own == id)?;
        let share = allocate(total, &demands).shares[place];

        let member = self.members.get_mut(&id)?;
        member.demand.is_shrunk = share.is_binding;
        if 8.0 * unit.packets.len() as f64 > LONGEST_BURST_SECONDS * total.0 {
            member.burst_at = Some(now);
        }
        let is_bursty = member.burst_at.is_some_and(|at| now - at < BURST_HOLD);
        (share.is_binding || is_bursty).then_some(share.rate)
    }
}
