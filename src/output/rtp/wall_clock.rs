//! A sender's clock. It counts seconds from its start, and knows the time of day at that.

use std::time::{Instant, SystemTime};
use transport::rtp::ntp_seconds;

#[derive(Clone, Copy)]
pub struct WallClock {
    pub began: Instant,
    /// The NTP time at second 0.
    pub epoch: f64,
}

impl WallClock {
    pub fn start() -> Self {
        Self { began: Instant::now(), epoch: ntp_seconds(SystemTime::now()) }
    }

    pub fn now(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }
}
