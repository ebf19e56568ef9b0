//! Damps flapping: how long the capacity must be ample before the viewer returns to the source. Times are in seconds.

/// The usual wait, which one lucky measure does not outlast.
const USUAL_SECONDS: f64 = 0.1;
/// A return that lasts less than this has failed. Each failure doubles the wait, within these bounds.
const FAILED_RETURN_SECONDS: f64 = 4.0;
const LEAST_BACKOFF_SECONDS: f64 = 2.0;
const LONGEST_BACKOFF_SECONDS: f64 = 16.0;

#[derive(Default)]
pub struct HoldDown {
    wait: f64,
    ample_since: Option<f64>,
    returned_at: Option<f64>,
}

impl HoldDown {
    /// `is_ample` says that the link could carry the source now.
    pub fn update(&mut self, now: f64, is_ample: bool) {
        self.ample_since = is_ample.then_some(self.ample_since.unwrap_or(now));
    }

    pub fn has_passed(&self, now: f64) -> bool {
        self.ample_since.is_some_and(|since| now - since >= self.wait)
    }

    pub fn note_return(&mut self, now: f64) {
        self.ample_since = None;
        self.returned_at = Some(now);
    }

    /// The viewer leaves the source.
    pub fn note_departure(&mut self, now: f64) {
        let has_failed = self.returned_at.is_some_and(|at| now - at < FAILED_RETURN_SECONDS);
        self.wait = if has_failed {
            (2.0 * self.wait).clamp(LEAST_BACKOFF_SECONDS, LONGEST_BACKOFF_SECONDS)
        } else {
            USUAL_SECONDS
        };
    }
}
