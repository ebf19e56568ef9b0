//! How many bits a multiplex can still deliver by some time.

use crate::mux::schedule::Scheduler;
use containers::Bitrate;

pub struct Room<'a> {
    pub scheduler: &'a Scheduler,
    pub now: f64,
    /// What all but the pictures take, for the time past what has been queued.
    pub fixed: Bitrate,
    /// All that is due within so many seconds has been queued.
    pub known_seconds: f64,
}

impl Room<'_> {
    /// For pictures that are yet to be queued, if those that are decoded by `deadline` are to be there `lead` seconds before.
    pub fn bits(&self, deadline: f64, lead: f64) -> f64 {
        let seconds = deadline - lead - self.now;
        let capacity = (self.scheduler.rate().0 - self.scheduler.overhead().0) * seconds;
        let queued = self.scheduler.bits_due(deadline, self.now + seconds.min(self.known_seconds));
        capacity - queued - self.fixed.0 * (seconds - self.known_seconds).max(0.0)
    }
}
