//! The streams that go by one clock: those of a programme, or of several that share their PCR.

use super::companion::{Companion, Content};
use super::reference::Arrival;
use super::timebase::{Delay, Event, Timebase, Timed};
use super::video::VideoTrack;
use crate::mux::meter::Span;
use crate::mux::schedule::Scheduler;
use crate::mux::share::Claimant;
use containers::{Bitrate, Packet, Pid, Stream};
use std::collections::BTreeMap;

/// A source that has sent nothing for so many seconds is not expected to.
const SILENCE_SECONDS: f64 = 1.0;
/// The multiplex begins so long before its first sound is due, and this share of a decoder's depth before its first picture.
const SOUND_LEAD_SECONDS: f64 = 0.06;
const OPENING_DEPTH: f64 = 0.75;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Video(Stream),
    Other(Content),
}

pub struct Service {
    pcr_pid: Pid,
    timebase: Timebase,
    pub videos: BTreeMap<Pid, VideoTrack>,
    companions: BTreeMap<Pid, Companion>,
    /// Of its packets since it last began. None before the first.
    span: Option<Span>,
    heard_at: f64,
    /// The multiplex has no room for it, so its packets are only measured.
    pub is_suspended: bool,
    /// About the least that it needed while all fitted.
    pub usual_need: Bitrate,
}

impl Service {
    pub fn new(pcr_pid: Pid, delay: Delay) -> Self {
        Self {
            pcr_pid,
            timebase: Timebase::new(pcr_pid, delay),
            videos: BTreeMap::new(),
            companions: BTreeMap::new(),
            span: None,
            heard_at: f64::MIN,
            is_suspended: false,
            usual_need: Bitrate::default(),
        }
    }

    pub fn pids(&self) -> impl Iterator<Item = Pid> {
        self.videos.keys().chain(self.companions.keys()).copied()
    }

    /// `follows_gap` leaves out what a decoder could not begin with.
    pub fn list(&mut self, pid: Pid, kind: Kind, follows_gap: bool) {
        match kind {
            Kind::Video(stream) => {
                self.companions.remove(&pid);
                let video = self.videos.entry(pid).or_insert_with(|| VideoTrack::new(stream, follows_gap));
                if video.look_ahead.stream() != stream {
                    video.look_ahead.break_off(stream);
                }
            }
            Kind::Other(content) if self.companions.get(&pid).is_none_or(|known| known.content != content) => {
                self.videos.remove(&pid);
                self.companions.insert(pid, Companion::new(pid, content, follows_gap));
            }
            Kind::Other(_) => {}
        }
    }

    /// Lets go of the streams that are no longer listed, once all of them has gone.
    pub fn prune(&mut self, is_listed: impl Fn(Pid) -> bool) {
        let span = self.span.unwrap_or_default();
        self.videos.retain(|&pid, video| is_listed(pid) || video.look_ahead.clear_meter.rate(span).0 > 0.0);
        self.companions.retain(|&pid, companion| is_listed(pid) || companion.meter.rate(span).0 > 0.0);
    }

    pub fn push(&mut self, arrival: Arrival, scheduler: &mut Scheduler) {
        if !self.is_heard(arrival.at) && self.timebase.tail < arrival.at {
            self.span = None;
        }
        self.heard_at = arrival.at;
        self.timebase.push(arrival);
        self.dispatch(scheduler);
    }

    pub fn advance(&mut self, now: f64, scheduler: &mut Scheduler) {
        self.timebase.advance(now);
        self.dispatch(scheduler);
        let span = self.span.unwrap_or_default();
        self.companions.values_mut().for_each(|companion| companion.advance(now, span, scheduler));
        for video in self.videos.values_mut() {
            video.look_ahead.span = span;
            video.look_ahead.advance(now);
            video.is_flowing =
                now - self.heard_at < SILENCE_SECONDS && video.look_ahead.end > now && !self.is_suspended;
            video.queue_scrambled(scheduler);
            if scheduler.time().is_none() {
                video.discard_before(now);
            }
        }
        if self.is_suspended {
            self.videos.values_mut().for_each(|video| video.discard_before(f64::INFINITY));
            self.companions.values_mut().for_each(Companion::break_off);
            self.pids().for_each(|pid| scheduler.remove(pid));
        }
    }

    /// What comes next does not go on from what came before.
    pub fn break_off(&mut self, scheduler: &mut Scheduler) {
        self.timebase.break_off();
        self.timebase.events.push(Event::Gap);
        self.dispatch(scheduler);
    }

    /// Nothing more will come.
    pub fn end(&mut self, scheduler: &mut Scheduler) {
        self.timebase.break_off();
        self.dispatch(scheduler);
        self.heard_at = f64::MIN;
        self.companions.values_mut().for_each(|companion| companion.flush(scheduler));
        self.videos.values_mut().for_each(|video| video.look_ahead.flush());
    }

    fn dispatch(&mut self, scheduler: &mut Scheduler) {
        for event in std::mem::take(&mut self.timebase.events) {
            match event {
                Event::Packet(timed) => self.route(timed, scheduler),
                Event::Clock(change) => scheduler.clocks.change(self.pcr_pid, change),
                Event::Gap => {
                    self.companions.values_mut().for_each(Companion::break_off);
                    self.videos.values_mut().for_each(|video| video.look_ahead.break_off(video.look_ahead.stream()));
                }
            }
        }
    }

    fn route(&mut self, timed: Timed, scheduler: &mut Scheduler) {
        self.span.get_or_insert(Span { began: timed.time, until: timed.time }).until = timed.time;
        let packet = Packet(&timed.bytes);
        if !packet.has_payload() {
            return;
        }
        if let Some(video) = self.videos.get_mut(&packet.pid()) {
            video.look_ahead.push(&timed);
        } else if let Some(companion) = self.companions.get_mut(&packet.pid()) {
            companion.meter.count_packet(timed.time);
            companion.push(timed, scheduler);
        }
    }

    pub fn is_heard(&self, now: f64) -> bool {
        now - self.heard_at < SILENCE_SECONDS
    }

    /// Whether any of its packets is yet to have its time.
    pub fn is_playing(&self, now: f64) -> bool {
        self.is_heard(now) || self.timebase.tail > now || self.videos.values().any(|video| video.look_ahead.end > now)
    }

    pub fn measured_seconds(&self) -> f64 {
        self.span.map_or(0.0, Span::seconds)
    }

    /// Of all that is not pictures.
    pub fn fixed_rate(&self) -> Bitrate {
        let scrambled = self.videos.values().map(|video| &video.look_ahead.scrambled_meter);
        let meters = self.companions.values().map(|companion| &companion.meter).chain(scrambled);
        Bitrate(meters.map(|meter| meter.rate(self.span.unwrap_or_default()).0).sum())
    }

    /// With its video at the floor.
    pub fn need(&self) -> Bitrate {
        Bitrate(self.fixed_rate().0 + self.videos.values().map(|video| video.floor().0).sum::<f64>())
    }

    pub fn source_rate(&self, pid: Pid) -> Bitrate {
        let video =
            self.videos.get(&pid).map(|video| [&video.look_ahead.clear_meter, &video.look_ahead.scrambled_meter]);
        let meters = video.into_iter().flatten().chain(self.companions.get(&pid).map(|companion| &companion.meter));
        Bitrate(meters.map(|meter| meter.rate(self.span.unwrap_or_default()).0).sum())
    }

    /// When the multiplex must begin, for all that has come to be in time.
    pub fn opening(&self, scheduler: &Scheduler) -> Option<f64> {
        let for_pictures = self.videos.values().filter_map(|video| {
            let first = video.look_ahead.waiting.iter().find(|waiting| !waiting.is_orphan)?;
            Some(first.picture.deadline - OPENING_DEPTH * video.depth_seconds())
        });
        let for_others = self.pids().filter_map(|pid| Some(scheduler.first_deadline(pid)? - SOUND_LEAD_SECONDS));
        for_pictures.chain(for_others).reduce(f64::min)
    }
}
