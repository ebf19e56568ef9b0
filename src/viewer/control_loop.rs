//! Closes the loop between a viewer's link and its feed: what the link reports sets the rate of the next picture.

use super::feed::{Allowance, Feed};
use super::meter::Progress;
use crate::channel::Next;
use bytes::Bytes;
use containers::Bitrate;
use std::io;
use std::time::{Duration, Instant};
use tracing::trace;
use transport::control::{Controller, DeliverySample, Law, Window};
use transport::tracks::Urgency;
use transrate::live::Unit;

/// What an output knows of the way to its viewer: by `TCP_INFO`, by RTCP, or by an estimate of its own.
pub trait Link {
    /// It paces its packets under a congestion control of its own, which has answered any timeouts already. The
    /// controller then only fits the pictures to that pace, whatever the settings' law.
    const IS_PACED: bool = false;
    /// What it counts is the video alone, without the sound and the tables of a unit.
    const COUNTS_ONLY_VIDEO: bool = false;

    /// Fails if the viewer has gone.
    fn feedback(&mut self, now: Instant) -> io::Result<Feedback>;
}

#[derive(Default)]
pub struct Feedback {
    pub delivery: DeliverySample,
    /// The link's capacity, where the output knows that better than its delivery shows. It overrides the controller.
    pub estimate: Option<Bitrate>,
    /// The receiver has lost track, and has asked for one since the last feedback.
    pub wants_key_picture: bool,
}

pub struct ControlLoop<L> {
    pub feed: Feed,
    pub link: L,
    controller: Controller,
    estimate: Option<Bitrate>,
}

impl<L: Link> ControlLoop<L> {
    pub fn new(feed: Feed, link: L) -> Self {
        let controller = match feed.viewer.adapts() {
            _ if L::IS_PACED => Controller::new(Law::Adaptive, feed.settings.retraction),
            true => Controller::new(*feed.settings.law, feed.settings.retraction),
            false => Controller::off(),
        };
        Self { feed, link, controller, estimate: None }
    }

    /// The controller's clock.
    fn elapsed(&self, now: Instant) -> Duration {
        now - self.feed.viewer.since
    }

    /// Asks the link. It wants a call before each picture, and as often while the link takes none.
    pub fn observe(&mut self, now: Instant) -> io::Result<()> {
        let Feedback { delivery, estimate, wants_key_picture } = self.link.feedback(now)?;
        let elapsed = self.elapsed(now);
        let timeouts = if L::IS_PACED { 0 } else { delivery.timeouts };
        self.controller.observe(elapsed, &DeliverySample { timeouts, ..delivery });
        self.estimate = estimate;
        if wants_key_picture {
            self.feed.ask_for_key_picture(Urgency::Routine);
        }
        let lateness = self.controller.lateness_seconds(elapsed);
        self.feed.report(Progress {
            at: now,
            delivered_bytes: delivery.delivered_bytes,
            timeouts: delivery.timeouts,
            lateness,
        });
        Ok(())
    }

    /// What the link allows of this unit. None if it carries the source.
    pub fn decide(&mut self, unit: &Unit, now: Instant) -> Option<Bitrate> {
        let uncounted = if L::COUNTS_ONLY_VIDEO { unit.rates.others.0 } else { 0.0 };
        let mut load = self.feed.load(unit, now);
        load.source.0 -= uncounted;
        let decided = self.controller.decide(self.elapsed(now), &load).map(|rate| Bitrate(rate.0 + uncounted));
        self.estimate.map_or(decided, |estimate| (estimate < unit.rates.whole).then_some(estimate))
    }

    /// The bytes for the unit that the feed has next. Tell `sent` of them as they go.
    pub async fn take(&mut self, next: &Next) -> Bytes {
        let unit = &next.unit;
        let now = Instant::now();
        if next.is_start {
            self.controller.start(unit.age(now).max(0.0));
        }
        let rate = self.decide(unit, now);
        let is_restless = self.controller.is_burst_risky(self.elapsed(now));
        let bytes = self.feed.take(unit, Allowance { rate, is_restless }).await;
        let elapsed = self.elapsed(Instant::now());
        trace!(
            viewer = self.feed.viewer.id,
            seconds = elapsed.as_secs_f64(),
            bytes = bytes.len(),
            target = rate.map(|rate| rate.0.round()),
            age = unit.age(Instant::now()),
            lateness = self.controller.lateness_seconds(elapsed),
            "a picture"
        );
        bytes
    }

    /// Notes bytes that were handed to the link, and the unit that they are of.
    pub fn sent(&mut self, bytes: usize, unit: Option<&Unit>) {
        let now = Instant::now();
        self.controller.sent(self.elapsed(now), bytes, unit.map_or(0.0, |unit| unit.age(now)));
    }

    /// How much of this unit may be on its way at once. None if there is no such limit.
    pub fn window(&self, unit: &Unit) -> Option<Window> {
        self.controller.window(unit.rates.lean)
    }

    /// In bytes.
    pub fn room_in(&self, window: Window) -> usize {
        window.room(self.controller.undelivered_bytes())
    }

    /// The wait in the path's queues that other flows are taken to cause.
    pub fn cross_traffic_delay(&self) -> Duration {
        self.controller.cross_traffic_delay()
    }

    pub fn is_frugal(&self) -> bool {
        self.controller.is_frugal()
    }
}
