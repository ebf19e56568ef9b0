//! Joins the inputs, the rate control and the scheduler.
//!
//! Give it packets as they come. Every few hundredths of a second, call `advance`, take and finish its jobs, and `send`.

mod jobs;

use super::admission::{Shortfall, admit};
use super::lineup::Lineup;
use super::schedule::Scheduler;
use super::source::{Delay, Input, Listing, Service, VideoTrack};
use super::status::{self, Status};
use crate::focus::Map;
use containers::{Bitrate, Packet, Pid};
use std::collections::BTreeMap;
use std::sync::Arc;

/// An ASI link carries 213 Mbit/s, and no modulator takes more.
pub const MOST_RATE: Bitrate = Bitrate(250e6);
const REVIEW_SECONDS: f64 = 0.25;
/// So long before its first packet's time, a source's needs are taken to be known. The multiplex may begin a little later.
const SURVEY_MARGIN_SECONDS: f64 = 0.9;
const OPENING_MARGIN_SECONDS: f64 = 0.6;
/// A multiplex of many inputs waits no longer for the first of them, beyond its delay.
const PATIENCE_SECONDS: f64 = 1.0;
/// A source that first shows its needs within this time counts as there from the start, when a rate is refused.
const PROBATION_SECONDS: f64 = 6.0;
/// A change in the tables goes out so long before its place, since the video does too.
const TABLE_LEAD_SECONDS: f64 = 0.3;

pub struct Multiplex {
    delay: Delay,
    /// By their places, from 0.
    inputs: BTreeMap<usize, Input>,
    lineup: Lineup,
    scheduler: Scheduler,
    now: f64,
    first_packet_at: Option<f64>,
    reviewed_at: f64,
    planned_at: f64,
    /// What all programmes take at their floors.
    need: Bitrate,
    has_ended: bool,
    jobs: u64,
}

impl Multiplex {
    pub fn new(rate: Bitrate, delay: Delay) -> Self {
        Self {
            delay,
            inputs: BTreeMap::new(),
            lineup: Lineup::new(1),
            scheduler: Scheduler::new(rate),
            now: 0.0,
            first_packet_at: None,
            reviewed_at: f64::MIN,
            planned_at: f64::MIN,
            need: Bitrate::default(),
            has_ended: false,
            jobs: 0,
        }
    }

    /// It goes off the air if that does not hold the floors.
    pub fn set_rate(&mut self, rate: Bitrate) {
        if rate != self.scheduler.rate() {
            self.scheduler.set_rate(rate);
            if self.shortfall().is_some() {
                self.scheduler.stop();
            }
        }
    }

    pub fn set_transport_stream_id(&mut self, id: u16) {
        self.lineup.transport_stream_id = id;
        self.inputs.values_mut().for_each(|input| input.has_changed = true);
    }

    /// Adds an input, or changes its listing. With no listing it is a whole multiplex, and must be the only one.
    pub fn set_input(&mut self, place: usize, listing: Option<Listing>) {
        let input = self.inputs.entry(place).or_insert_with(|| Input::new(place, listing.clone(), self.delay));
        input.listing = listing;
        input.has_changed = true;
    }

    pub fn remove_input(&mut self, place: usize) {
        if let Some(input) = self.inputs.remove(&place) {
            input.close(&mut self.scheduler);
            self.inputs.values_mut().for_each(|input| input.has_changed = true);
        }
    }

    /// Takes only the tables from these packets, so that those before an input's first tables are understood.
    pub fn read_tables(&mut self, place: usize, packets: &[u8]) {
        let Some(input) = self.inputs.get_mut(&place) else { return };
        Packet::all(packets).for_each(|packet| input.read_tables(packet));
    }

    /// For the input's pictures from here on.
    pub fn set_focus(&mut self, place: usize, focus: Option<Arc<Map>>) {
        let videos = self.inputs.get_mut(&place).into_iter().flat_map(Input::videos_mut);
        videos.for_each(|video| video.look_ahead.focus = focus.clone());
    }

    pub fn push(&mut self, place: usize, packets: &[u8], now: f64) {
        let Some(input) = self.inputs.get_mut(&place) else { return };
        self.first_packet_at.get_or_insert(now);
        Packet::all(packets).for_each(|packet| input.push(packet, now, &mut self.scheduler));
    }

    /// What the input sends next does not go on from what it has sent.
    pub fn break_off(&mut self, place: usize) {
        self.inputs.get_mut(&place).into_iter().for_each(|input| input.break_off(&mut self.scheduler));
    }

    /// No input will send more.
    pub fn end(&mut self) {
        let heard: Vec<_> = self.services().map(|service| service.is_heard(self.now)).collect();
        for service in self.inputs.values_mut().flat_map(|input| input.services.values_mut()) {
            service.end(&mut self.scheduler);
            service.advance(self.now, &mut self.scheduler);
        }
        let needs = self.services().zip(heard).filter(|(_, is_heard)| *is_heard).map(|(service, _)| service.need().0);
        self.need = Bitrate(self.scheduler.overhead().0 + needs.sum::<f64>());
        self.has_ended = true;
    }

    pub fn is_drained(&self) -> bool {
        self.scheduler.is_drained() && self.videos().all(VideoTrack::is_drained)
    }

    pub fn shortfall(&self) -> Option<Shortfall> {
        Shortfall::of(self.scheduler.rate(), self.need)
    }

    /// The time of the next packet. None while it is off the air.
    pub fn time(&self) -> Option<f64> {
        self.scheduler.time()
    }

    pub fn advance(&mut self, now: f64) {
        self.now = now;
        for input in self.inputs.values_mut() {
            input.services.values_mut().for_each(|service| service.advance(now, &mut self.scheduler));
            let weight = input.listing.as_ref().map(|listing| listing.weight).unwrap_or_default();
            input.videos_mut().for_each(|video| video.weight = weight);
        }
        self.announce_tables();
        if now - self.reviewed_at >= REVIEW_SECONDS && !self.has_ended {
            self.review();
        }
        if self.time().is_none() && self.is_time_to_open() {
            if !self.has_ended {
                self.review();
            }
            if self.shortfall().is_none() {
                self.scheduler.start(now);
            }
        }
    }

    /// Appends the packets up to the time of the last `advance`.
    pub fn send(&mut self, out: &mut Vec<u8>) {
        self.scheduler.send_until(self.now, out);
    }

    fn announce_tables(&mut self) {
        let changed = || self.inputs.values().filter(|input| input.has_changed);
        if changed().next().is_none() {
            return;
        }
        let is_seen =
            |service: &Service| service.measured_seconds() > self.delay.seconds && service.is_playing(self.now);
        let must_wait = changed().flat_map(|input| input.services.values()).any(is_seen);
        let from = if must_wait { self.now + self.delay.seconds - TABLE_LEAD_SECONDS } else { self.now };
        self.scheduler.carousel.announce(from, self.lineup.tables(&self.inputs));
        self.inputs.values_mut().for_each(|input| input.has_changed = false);
    }

    fn is_time_to_open(&self) -> bool {
        let has_waited = self.now >= self.delay.seconds + PATIENCE_SECONDS;
        let is_surveyed =
            self.first_packet_at.is_some_and(|at| self.now >= at + self.delay.seconds - OPENING_MARGIN_SECONDS);
        let clocked = self.inputs.values().flat_map(|input| &input.services).filter(|(clock, _)| **clock != Pid::NULL);
        match clocked.filter_map(|(_, service)| service.opening(&self.scheduler)).reduce(f64::min) {
            Some(opening) if is_surveyed && self.now >= opening => true,
            Some(_) => has_waited,
            None => has_waited || (is_surveyed && self.has_ended),
        }
    }

    fn review(&mut self) {
        self.reviewed_at = self.now;
        self.inputs.values_mut().for_each(|input| input.prune(self.now, &mut self.scheduler));
        let overhead = self.scheduler.overhead();
        let is_known = |service: &Service| {
            service.is_heard(self.now) && service.measured_seconds() >= self.delay.seconds - SURVEY_MARGIN_SECONDS
        };
        let all = self.inputs.values_mut().flat_map(|input| input.services.values_mut());
        let mut known: Vec<_> = all.filter(|service| is_known(service)).collect();
        self.need = Bitrate(overhead.0 + known.iter().map(|service| service.need().0).sum::<f64>());
        let has_newcomer = known.iter().any(|service| service.usual_need.0 == 0.0 && service.need().0 > 0.0);
        let is_undecided = self.scheduler.time().is_none() || (has_newcomer && self.now < PROBATION_SECONDS);
        if is_undecided && self.need > self.scheduler.rate() {
            self.scheduler.stop();
        } else {
            admit(&mut known, Bitrate(self.scheduler.rate().0 - overhead.0));
        }
    }

    fn services(&self) -> impl Iterator<Item = &Service> {
        self.inputs.values().flat_map(|input| input.services.values())
    }

    fn videos(&self) -> impl Iterator<Item = &VideoTrack> {
        self.inputs.values().flat_map(Input::videos)
    }

    pub fn status(&self) -> Status {
        let of_input = |(&place, input)| status::of_programmes(place, input, &self.scheduler, self.now);
        Status {
            is_on_air: self.time().is_some(),
            // Until every source has had time to show its needs, the rate that it named might not be enough.
            shortfall: self.shortfall().filter(|_| self.now >= self.delay.seconds + PATIENCE_SECONDS),
            null_share: self.scheduler.sent_rate(Pid::NULL).0 / self.scheduler.rate().0,
            late_packets: self.scheduler.late_packets,
            programmes: self.inputs.iter().flat_map(of_input).collect(),
        }
    }
}
