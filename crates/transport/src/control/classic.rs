//! The classic law, which mirrors TCP's own: retract on a timeout, double up to a threshold, then climb by steps.

use super::DeliverySample;

/// The share of the source's rate by which each picture climbs.
const STEP_SHARE: f64 = 0.01;

pub struct Classic {
    retraction: f64,
    /// In bits a second. None while the viewer gets the source.
    rate: Option<f64>,
    /// Where doubling ends, as at TCP's ssthresh.
    threshold: f64,
    timeouts: u64,
    has_timed_out: bool,
}

impl Classic {
    pub fn new(retraction: f64) -> Self {
        Self { retraction, rate: None, threshold: 0.0, timeouts: 0, has_timed_out: false }
    }

    pub fn observe(&mut self, sample: &DeliverySample) {
        self.has_timed_out |= sample.timeouts > self.timeouts;
        self.timeouts = sample.timeouts;
    }

    pub fn decide(&mut self, source: f64) -> Option<f64> {
        if std::mem::take(&mut self.has_timed_out) {
            self.threshold = self.rate.unwrap_or(source) / 2.0;
            self.rate = Some(self.retraction * source);
            return self.rate;
        }
        self.rate = match self.rate {
            Some(rate) if rate < self.threshold => Some((2.0 * rate).min(self.threshold)),
            Some(rate) => Some(rate + STEP_SHARE * source).filter(|&rate| rate < source),
            None => None,
        };
        self.rate
    }
}
