//! Closes the loop between a viewer's link and its feed: what the link reports sets the rate of the next picture.

use super::Viewer;
use super::budgets::{Group, Pacing, Turn};
use super::feed::{Allowance, Feed};
use super::link::{Feedback, Link};
use super::meter::Progress;
use crate::channel::Next;
use bytes::Bytes;
use containers::Bitrate;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;
use tracing::trace;
use transport::control::{Controller, DeliverySample, Law, Load, SAMPLE_INTERVAL, Window};
use transport::tracks::Urgency;
use transrate::live::Unit;

/// What its group has on its way counts toward a picture's size, but for no more than so many times that size. So a small
/// picture always goes at once.
const MOST_OTHERS_PER_BYTE: usize = 4;

pub struct ControlLoop<L> {
    pub feed: Feed,
    pub link: L,
    pacing: Pacing,
    observer: Observer,
}

/// Gives what a link reports to the viewer's own controller, and to its group's.
struct Observer {
    viewer: Arc<Viewer>,
    controller: Controller,
    /// The viewer's group, if its link is measured with the others'.
    shared: Option<Arc<Group>>,
    latest: DeliverySample,
    estimate: Option<Bitrate>,
    /// The feed has yet to be told.
    wants_key_picture: bool,
}

impl Observer {
    /// The controller's clock.
    fn elapsed(&self, now: Instant) -> Duration {
        now - self.viewer.since
    }

    fn sample<L: Link>(&mut self, link: &mut L, now: Instant) -> io::Result<()> {
        let Feedback { delivery, estimate, wants_key_picture } = link.feedback(now)?;
        let timeouts = if L::IS_PACED { 0 } else { delivery.timeouts };
        self.controller.observe(self.elapsed(now), &DeliverySample { timeouts, ..delivery });
        if let Some(group) = &self.shared {
            group.observe(&self.viewer, now, &delivery);
        }
        self.latest = delivery;
        self.estimate = estimate;
        self.wants_key_picture |= wants_key_picture;
        Ok(())
    }

    /// Waits for something, and meanwhile keeps the group told of the bytes that are on their way.
    async fn during<L: Link, T>(&mut self, link: &mut L, waiting: impl Future<Output = T>) -> T {
        let mut waiting = pin!(waiting);
        while self.shared.as_ref().is_some_and(|group| group.awaits(&self.viewer)) {
            if let Ok(outcome) = timeout(SAMPLE_INTERVAL, &mut waiting).await {
                return outcome;
            }
            // A link that has failed fails again at the next `observe`.
            if link.sample_times().into_iter().try_for_each(|at| self.sample(link, at)).is_err() {
                break;
            }
        }
        waiting.await
    }

    /// Reads from the controller whose word counts.
    fn with_controller<T>(&self, read: impl FnOnce(&Controller, Duration) -> T) -> T {
        match &self.shared {
            Some(group) => group.with_controller(read),
            None => read(&self.controller, self.elapsed(Instant::now())),
        }
    }
}

impl<L: Link> ControlLoop<L> {
    pub fn new(feed: Feed, link: L) -> Self {
        let viewer = feed.viewer.clone();
        let controller = match viewer.adapts() {
            _ if L::IS_PACED => Controller::new(Law::Adaptive, feed.settings.retraction),
            true => Controller::new(*feed.settings.law, feed.settings.retraction),
            false => Controller::off(),
        };
        let observer = Observer {
            viewer: viewer.clone(),
            controller,
            shared: viewer.group.clone().filter(|_| !L::IS_PACED),
            latest: DeliverySample::default(),
            estimate: None,
            wants_key_picture: false,
        };
        Self { feed, link, pacing: Pacing::new(viewer), observer }
    }

    /// Waits for the feed's next unit. It may be cancelled.
    pub async fn next(&mut self) -> Next {
        self.observer.during(&mut self.link, self.feed.next()).await
    }

    /// Waits for something else of the output's.
    pub async fn during<T>(&mut self, waiting: impl Future<Output = T>) -> T {
        self.observer.during(&mut self.link, waiting).await
    }

    /// Asks the link. It wants a call before each picture, and as often while the link takes none.
    pub fn observe(&mut self, now: Instant) -> io::Result<()> {
        self.observer.sample(&mut self.link, now)?;
        self.tell_feed(now);
        Ok(())
    }

    fn tell_feed(&mut self, now: Instant) {
        let observer = &mut self.observer;
        if std::mem::take(&mut observer.wants_key_picture) {
            self.feed.ask_for_key_picture(Urgency::Routine);
        }
        self.feed.report(Progress {
            at: now,
            delivered_bytes: observer.latest.delivered_bytes,
            timeouts: observer.latest.timeouts,
            lateness: observer.controller.lateness_seconds(observer.elapsed(now)),
        });
    }

    /// What the link allows of this unit. None if it carries the source.
    pub fn decide(&mut self, unit: &Unit, now: Instant) -> Option<Bitrate> {
        let observer = &mut self.observer;
        let uncounted = if L::COUNTS_ONLY_VIDEO { unit.rates.others.0 } else { 0.0 };
        let mut load = Load { age: self.pacing.own_age(unit, now), ..self.feed.load(unit, now) };
        load.source.0 -= uncounted;
        let decided = observer.controller.decide(observer.elapsed(now), &load).map(|rate| Bitrate(rate.0 + uncounted));
        let own_rate = observer.estimate.map_or(decided, |estimate| (estimate < unit.rates.whole).then_some(estimate));
        let viewer = &*observer.viewer;
        let Some(group) = &viewer.group else {
            viewer.allotment.set_link(own_rate);
            return own_rate;
        };
        let load = observer.shared.as_ref().map(|_| Load { age: self.pacing.added_age(unit, now), ..load });
        let uncounted = Bitrate(uncounted);
        group.decide(&Turn { viewer, channel: self.feed.channel(), unit, load, uncounted, own_rate })
    }

    /// The bytes for the unit that the feed has next. Tell `sent` of them as they go.
    pub async fn take(&mut self, next: &Next) -> Bytes {
        let unit = &next.unit;
        self.observer.during(&mut self.link, self.pacing.begin_unit(self.feed.channel().id, next)).await;
        let now = Instant::now();
        if self.observer.shared.is_some() {
            // Of the samples that were taken while it waited.
            self.tell_feed(now);
        }
        if next.is_start {
            self.observer.controller.start(unit.age(now).max(0.0));
        }
        let rate = self.decide(unit, now);
        let is_restless = self.observer.with_controller(Controller::is_burst_risky);
        let bytes = self.observer.during(&mut self.link, self.feed.take(unit, Allowance { rate, is_restless })).await;
        match self.feed.viewer.adapts() {
            _ if L::SENDS_IN_SLICES => {}
            true => self.take_turn(bytes.len()).await,
            // It may be a modulator's, whose packets must keep their times.
            false => self.pacing.path.charge(bytes.len()),
        }
        let elapsed = self.observer.elapsed(Instant::now());
        trace!(
            viewer = self.feed.viewer.id,
            seconds = elapsed.as_secs_f64(),
            bytes = bytes.len(),
            target = self.feed.viewer.status().target.map(|rate| rate.0.round()),
            age = unit.age(Instant::now()),
            lateness = self.observer.controller.lateness_seconds(elapsed),
            "a picture"
        );
        bytes
    }

    /// The most that a link which `SENDS_IN_SLICES` may send in one turn.
    pub fn slice_bytes(&mut self) -> usize {
        self.pacing.path.slice_bytes()
    }

    /// Returns when the viewer's budgets let it send so many bytes.
    pub async fn take_turn(&mut self, bytes: usize) {
        self.observer.during(&mut self.link, self.pacing.take_turn(bytes)).await;
    }

    /// Notes bytes that were handed to the link, and the unit that they are of.
    pub fn sent(&mut self, bytes: usize, unit: Option<&Unit>) {
        let now = Instant::now();
        let observer = &mut self.observer;
        observer.controller.sent(observer.elapsed(now), bytes, unit.map_or(0.0, |unit| self.pacing.own_age(unit, now)));
        if let Some(group) = &observer.shared {
            group.sent(&observer.viewer, bytes, unit.map_or(0.0, |unit| self.pacing.added_age(unit, now)));
        }
    }

    /// How much of this unit may be on its way at once. None if there is no such limit.
    pub fn window(&self, unit: &Unit) -> Option<Window> {
        let own = self.observer.controller.window(unit.rates.lean)?;
        self.observer.shared.as_ref().map_or(Some(own), |group| group.window())
    }

    /// Whether a picture of this size is worth sending bit by bit.
    pub fn holds_back(&self, window: Window, bytes: usize) -> bool {
        let others_bytes = self.observer.shared.as_ref().map_or(0, |group| group.undelivered_bytes());
        window.holds_back(bytes + others_bytes.min(MOST_OTHERS_PER_BYTE * bytes))
    }

    /// In bytes.
    pub fn room_in(&self, window: Window) -> usize {
        let own_bytes = self.observer.controller.undelivered_bytes();
        let group_bytes = self.observer.shared.as_ref().map_or(0, |group| group.undelivered_bytes());
        window.room(own_bytes.max(group_bytes))
    }

    /// The wait in the path's queues that other flows are taken to cause.
    pub fn cross_traffic_delay(&self) -> Duration {
        self.observer.controller.cross_traffic_delay()
    }

    pub fn is_frugal(&self) -> bool {
        self.observer.with_controller(|controller, _| controller.is_frugal())
    }
}
