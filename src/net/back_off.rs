//! The waits between attempts to open something.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(8);
/// A wait is longer or shorter by up to this share.
const JITTER: f64 = 0.25;

#[derive(Default)]
pub struct BackOff(Duration);

impl BackOff {
    /// Twice the last, and uneven, so that what failed together does not try again together.
    pub fn wait(&mut self) -> Duration {
        self.0 = (2 * self.0).clamp(FIRST, LONGEST);
        self.0.mul_f64(1.0 - JITTER + 2.0 * JITTER * fastrand::f64())
    }
}
