//! Has a programme's clock follow a source whose own runs fast or slow.
//!
//! Arrival times are too noisy to show that for minutes, and a clock that follows noise upsets receivers. So it keeps the
//! multiplex's pace exactly until the source has gained or lost a good part of a second, and only then leans its way.

/// The time constant of the mean lateness. Its value after so long is the one to keep to.
const SETTLING_SECONDS: f64 = 10.0;
const DEAD_BAND_SECONDS: f64 = 0.25;
/// Lateness beyond that would be made up in so many seconds.
const RECOVERY_SECONDS: f64 = 1000.0;
/// H.222.0 allows a source 30 ppm, but cameras are out by several times that.
const GREATEST_LEAN: f64 = 500e-6;

pub struct Steering {
    began: f64,
    noted_at: f64,
    mean_lateness: f64,
    usual_lateness: Option<f64>,
    /// The one that the clock had when it began.
    first_speed: f64,
}

impl Steering {
    pub fn new(now: f64, speed: f64) -> Self {
        Self { began: now, noted_at: now, mean_lateness: 0.0, usual_lateness: None, first_speed: speed }
    }

    /// Takes the seconds by which a packet came later than its time calls for. Returns the speed for the clock.
    pub fn note(&mut self, now: f64, lateness: f64) -> f64 {
        let pull = (now - self.noted_at) / (now - self.began).clamp(1e-3, SETTLING_SECONDS);
        self.mean_lateness += pull.clamp(0.0, 1.0) * (lateness - self.mean_lateness);
        self.noted_at = now;
        if now - self.began < SETTLING_SECONDS {
            return self.first_speed;
        }
        let error = self.mean_lateness - *self.usual_lateness.get_or_insert(self.mean_lateness);
        let excess = error - error.clamp(-DEAD_BAND_SECONDS, DEAD_BAND_SECONDS);
        (self.first_speed - excess / RECOVERY_SECONDS).clamp(1.0 - GREATEST_LEAN, 1.0 + GREATEST_LEAN)
    }
}
