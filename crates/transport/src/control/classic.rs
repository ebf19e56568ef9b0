//! The classic law, which mirrors TCP's own: retract on a timeout, double up to a threshold, then climb by steps.

use super::Sample;

/// Of the source's rate, for each picture.
const STEP: f64 = 0.01;

pub struct Classic {
    retraction: f64,
    /// None in normal mode.
    rate: Option<f64>,
    threshold: f64,
    timeouts: u64,
    timed_out: bool,
}

impl Classic {
    pub fn new(retraction: f64) -> Self {
        Self { retraction, rate: None, threshold: 0.0, timeouts: 0, timed_out: false }
    }

    pub fn observe(&mut self, sample: &Sample) {
        self.timed_out |= std::mem::replace(&mut self.timeouts, sample.timeouts) < sample.timeouts;
    }

    pub fn decide(&mut self, source: f64) -> Option<f64> {
        self.rate = match self.rate {
            rate if std::mem::take(&mut self.timed_out) => {
                self.threshold = rate.unwrap_or(source) / 2.0;
                Some(self.retraction * source)
            }
            Some(rate) if rate < self.threshold => Some((2.0 * rate).min(self.threshold)),
            Some(rate) => Some(rate + STEP * source).filter(|&rate| rate < source),
            None => None,
        };
        self.rate
    }
}
