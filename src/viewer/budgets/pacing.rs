//! Makes one viewer wait for its turns at its budgets' shapers, and keeps count of how far that has put it behind.

use crate::channel::{ChannelId, Next};
use crate::resources::Path;
use crate::viewer::Viewer;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::sleep;
use transrate::live::Unit;

/// A viewer who starts in the past wins back at least this share of each unit's time. It gets more only while nobody waits.
const CATCH_UP_SHARE: f64 = 0.2;
/// A unit that is no more seconds old is not of the past.
const LIVE_SECONDS: f64 = 0.1;
/// A new viewer looks for its first share so often, and goes on without one after this long.
const SHARE_TICK: Duration = Duration::from_millis(10);
const SHARE_PATIENCE: Duration = Duration::from_millis(500);

pub struct Pacing {
    viewer: Arc<Viewer>,
    pub path: Path,
    /// The nearest that it has been to live since it began or skipped, in seconds. Only what is beyond that is delay.
    least_age: f64,
    /// The part of that delay which the shapers have caused.
    waited_seconds: f64,
}

impl Pacing {
    pub fn new(viewer: Arc<Viewer>) -> Self {
        let path = viewer.channel.resources().budgets.path_to(viewer.peer.ip());
        Self { viewer, path, least_age: 0.0, waited_seconds: 0.0 }
    }

    /// Returns when the unit may be made.
    pub async fn begin_unit(&mut self, channel: ChannelId, next: &Next) {
        let unit = &next.unit;
        if next.is_start {
            self.least_age = unit.age(Instant::now()).max(0.0);
        }
        if !self.path.is_free() {
            self.await_share(channel).await;
            self.hold_back_past(unit).await;
        }
        let age = unit.age(Instant::now()).max(0.0);
        self.least_age = self.least_age.min(age);
        self.waited_seconds = self.waited_seconds.min(age - self.least_age);
        self.viewer.allotment.set_delay(self.waited_seconds);
    }

    async fn await_share(&self, channel: ChannelId) {
        let deadline = Instant::now() + SHARE_PATIENCE;
        while !self.viewer.allotment.has_share_of(channel) && Instant::now() < deadline {
            sleep(SHARE_TICK).await;
        }
    }

    /// The past would else be sent as fast as the shapers let it, at the others' cost.
    async fn hold_back_past(&mut self, unit: &Unit) {
        if self.least_age <= LIVE_SECONDS {
            return;
        }
        let due_age = self.least_age - CATCH_UP_SHARE * unit.seconds;
        loop {
            let early = Duration::try_from_secs_f64(due_age - unit.age(Instant::now())).unwrap_or_default();
            let wait = self.path.backlog().min(early);
            if wait.is_zero() {
                return;
            }
            sleep(wait).await;
        }
    }

    /// Returns when these bytes may be sent, or when the viewer is ended.
    pub async fn take_turn(&mut self, bytes: usize) {
        if self.viewer.ended.is_cancelled() {
            self.path.charge(bytes);
        } else if !self.path.is_free() {
            let began = Instant::now();
            self.viewer.ended.run_until_cancelled(self.path.take_turn(bytes)).await;
            self.waited_seconds += began.elapsed().as_secs_f64();
            self.viewer.allotment.set_delay(self.waited_seconds);
        }
    }

    /// The unit's age, without what the shapers have added.
    pub fn own_age(&self, unit: &Unit, now: Instant) -> f64 {
        let age = unit.age(now);
        age - self.waited_seconds.min(age.max(0.0))
    }

    /// The same, and without the lag that the viewer began with.
    pub fn added_age(&self, unit: &Unit, now: Instant) -> f64 {
        (self.own_age(unit, now) - self.least_age).max(0.0)
    }
}
