//! One source of a multiplex: follows its tables, and sorts its packets by their clocks.

use super::companion::Content;
use super::layout::{Layout, Listing, Route};
use super::reference::Arrival;
use super::service::{Kind, Service};
use super::timebase::Delay;
use super::video::VideoTrack;
use crate::mux::schedule::Scheduler;
use containers::{PACKET, Packet, Pid, Tables, edit};
use std::collections::BTreeMap;

/// Of the PIDs that no map lists, only so many are carried.
const MOST_UNLISTED: usize = 256;

pub struct Input {
    place: usize,
    /// None for a whole multiplex, which keeps its numbers, its PIDs and its other tables.
    pub listing: Option<Listing>,
    delay: Delay,
    pub tables: Tables,
    pub layout: Layout,
    /// Its tables have changed since this was last cleared.
    pub has_changed: bool,
    pub is_scrambled: bool,
    /// By the PID of their clock.
    pub services: BTreeMap<Pid, Service>,
    unlisted: BTreeMap<Pid, Route>,
    /// Each PID's last packet with a payload, since H.222.0 lets a source send it twice.
    last_packets: BTreeMap<Pid, [u8; PACKET]>,
    position: u64,
    has_had_gap: bool,
}

impl Input {
    pub fn new(place: usize, listing: Option<Listing>, delay: Delay) -> Self {
        let mut input = Self {
            place,
            listing,
            delay,
            tables: Tables::default(),
            layout: Layout::default(),
            has_changed: true,
            is_scrambled: false,
            services: BTreeMap::new(),
            unlisted: BTreeMap::new(),
            last_packets: BTreeMap::new(),
            position: 0,
            has_had_gap: false,
        };
        input.lay_out();
        input
    }

    pub fn read_tables(&mut self, packet: Packet) {
        if !packet.has_error() && self.tables.push(packet) {
            self.lay_out();
        }
    }

    fn lay_out(&mut self) {
        self.layout = match self.listing {
            Some(_) => Layout::moved(&self.tables, self.place, &self.layout),
            None => Layout::kept(&self.tables),
        };
        self.has_changed = true;
        self.unlisted.clear();
        for route in self.layout.routes.values().copied().collect::<Vec<_>>() {
            self.open(route);
        }
    }

    fn open(&mut self, route: Route) {
        let service = self.services.entry(route.clock).or_insert_with(|| Service::new(route.clock, self.delay));
        if let Some(kind) = route.kind {
            service.list(route.pid, kind, self.has_had_gap);
        }
    }

    fn route(&mut self, pid: Pid) -> Option<Route> {
        if let Some(route) = self.layout.routes.get(&pid).or(self.unlisted.get(&pid)) {
            return Some(*route);
        }
        let is_rewritten = pid == Pid::PAT || self.tables.programmes.values().any(|programme| programme.map_pid == pid);
        if self.listing.is_some() || is_rewritten || self.unlisted.len() >= MOST_UNLISTED {
            return None;
        }
        let route = Route { pid, clock: Pid::NULL, kind: Some(Kind::Other(Content::Bulk)), is_audiovisual: false };
        self.unlisted.insert(pid, route);
        self.open(route);
        Some(route)
    }

    pub fn push(&mut self, packet: Packet, now: f64, scheduler: &mut Scheduler) {
        self.position += 1;
        if packet.pid() == Pid::NULL || packet.has_error() {
            return;
        }
        self.read_tables(packet);
        let Some(route) = self.route(packet.pid()) else { return };
        let last = if packet.has_payload() { self.last_packets.insert(packet.pid(), *packet.0) } else { None };
        if last.is_some_and(|last| {
            Packet(&last).counter() == packet.counter() && Packet(&last).payload() == packet.payload()
        }) {
            return;
        }
        if packet.is_scrambled() && !self.is_scrambled {
            self.is_scrambled = true;
            self.has_changed = true;
        }
        let mut bytes = *packet.0;
        edit::set_pid(&mut bytes, route.pid);
        let arrival = Arrival { bytes, position: self.position, at: now, is_audiovisual: route.is_audiovisual };
        if let Some(service) = self.services.get_mut(&route.clock) {
            service.push(arrival, scheduler);
        }
    }

    pub fn break_off(&mut self, scheduler: &mut Scheduler) {
        self.has_had_gap = true;
        self.last_packets.clear();
        self.services.values_mut().for_each(|service| service.break_off(scheduler));
    }

    /// Lets go of what its tables no longer list, once that has played out.
    pub fn prune(&mut self, now: f64, scheduler: &mut Scheduler) {
        let before: Vec<_> = self.pids().collect();
        let routes = || self.layout.routes.values().chain(self.unlisted.values());
        self.services.retain(|&clock, service| {
            service.prune(|pid| routes().any(|route| route.pid == pid && route.clock == clock));
            let stays = service.is_playing(now) || routes().any(|route| route.clock == clock);
            if !stays {
                scheduler.clocks.remove(clock);
            }
            stays
        });
        let after: Vec<_> = self.pids().collect();
        if after.len() < before.len() {
            before.into_iter().filter(|pid| !after.contains(pid)).for_each(|pid| scheduler.remove(pid));
        }
    }

    /// With all that it has yet to send.
    pub fn close(self, scheduler: &mut Scheduler) {
        self.pids().for_each(|pid| scheduler.remove(pid));
        self.services.keys().for_each(|&clock| scheduler.clocks.remove(clock));
    }

    fn pids(&self) -> impl Iterator<Item = Pid> {
        self.services.values().flat_map(Service::pids)
    }

    pub fn videos(&self) -> impl Iterator<Item = &VideoTrack> {
        self.services.values().flat_map(|service| service.videos.values())
    }

    pub fn videos_mut(&mut self) -> impl Iterator<Item = &mut VideoTrack> {
        self.services.values_mut().flat_map(|service| service.videos.values_mut())
    }
}
