//! Estimates a link's capacity. While the link is saturated, that is its delivery rate. While it is idle there is
//! nothing to measure, so the estimate is raised until the link saturates again.
//!
//! Times are in seconds, and rates in bits a second.

use super::gains::Gains;
use super::{FLOOR_SHARE, HEADROOM, Mode, Step};
use crate::control::delivery::DeliveryTracker;
use std::ops::Range;

/// A quick measure within these multiples of the steady one is noise. Any other shows that the link has changed.
const NOISE: Range<f64> = 0.75..1.4;
/// Delivery rates are kept for so many steady windows.
const KEPT_WINDOWS: f64 = 2.0;
/// The time constant, in saturation, with which an earlier and higher capacity is forgotten.
const FORGETTING_SECONDS: f64 = 0.6;
/// A fall to this share of the earlier capacity is taken for an outage that may pass.
const COLLAPSED_SHARE: f64 = 0.4;
/// Recovery stops short of the earlier capacity, and leaves the rest to probing.
const RECOVERED_SHARE: f64 = 0.8;
/// A probe's growth, as an exponent for each `Gains::probe_period`: what each idle period adds, and the most.
const PROBE_ACCELERATION: f64 = 0.1;
const FASTEST_PROBE: f64 = 0.3;
/// A probe waits while pictures fill less than this share of it, by their mean over so many seconds.
const PROBE_FILL_SHARE: f64 = 0.4;
const FILL_SECONDS: f64 = 0.4;
/// While pictures are withheld, probing stops at this share of the source's rate. It only has to end the withholding.
const WITHHELD_PROBE_SHARE: f64 = 0.3;
/// In multiples of the source's rate. The source cannot put a higher estimate to the test.
const CEILING: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Measurement {
    pub capacity: f64,
    /// The link was saturated since the last picture.
    pub is_fresh: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// The estimate rises by probing alone.
    #[default]
    Tracking,
    /// The capacity has collapsed. Whenever the link is idle the estimate doubles, as in TCP's slow start.
    Recovering,
}

#[derive(Default)]
pub struct CapacityEstimator {
    phase: Phase,
    /// What the link carried before its latest trouble.
    earlier_capacity: f64,
    /// The rate that pictures have had lately.
    sending_rate: f64,
    /// As of the last picture.
    sent_bytes: u64,
}

impl CapacityEstimator {
    /// Wants a call for each picture. None unless the link has been saturated lately.
    pub fn update(&mut self, step: &Step, mode: Mode, delivery: &mut DeliveryTracker) -> Option<Measurement> {
        let sent_bits = 8.0 * (delivery.sent_bytes() - self.sent_bytes) as f64;
        self.sent_bytes = delivery.sent_bytes();
        self.sending_rate += (sent_bits - self.sending_rate * step.elapsed) / FILL_SECONDS;

        let measured = measure(step.now, &step.gains, delivery).map(|capacity| Measurement {
            capacity: capacity.max(FLOOR_SHARE * step.source),
            is_fresh: delivery.saturated_at() > step.now - step.elapsed,
        });
        match (mode, measured) {
            (Mode::Source, _) => self.earlier_capacity = HEADROOM * step.source,
            (Mode::Frugal { .. }, Some(Measurement { capacity, is_fresh: true })) => {
                let remembered = self.earlier_capacity * (-step.elapsed / FORGETTING_SECONDS).exp();
                self.earlier_capacity = capacity.max(remembered);
            }
            (Mode::Frugal { .. }, _) => {}
        }
        measured
    }

    /// The estimate to go on with. `has_waited` says that the next picture is late.
    pub fn raise_if_idle(
        &mut self,
        step: &Step,
        capacity: f64,
        has_waited: bool,
        delivery: &mut DeliveryTracker,
    ) -> f64 {
        let capacity = self.recover(capacity, has_waited, delivery);
        self.probe(step, capacity, delivery).min(CEILING * step.source)
    }

    fn recover(&mut self, capacity: f64, has_waited: bool, delivery: &mut DeliveryTracker) -> f64 {
        let recovered = RECOVERED_SHARE * self.earlier_capacity;
        if capacity < COLLAPSED_SHARE * self.earlier_capacity {
            self.phase = Phase::Recovering;
        } else if capacity >= recovered {
            self.phase = Phase::Tracking;
        }
        // A link that is idle while pictures wait was left so by the encoder.
        if self.phase == Phase::Tracking || delivery.is_saturated() || has_waited {
            return capacity;
        }
        delivery.forget_rates();
        (2.0 * capacity).min(recovered)
    }

    /// An idle link may have widened. The longer it stays so, the bolder the probe.
    fn probe(&self, step: &Step, capacity: f64, delivery: &mut DeliveryTracker) -> f64 {
        let period = step.gains.probe_period;
        let idle_periods = (step.now - delivery.saturated_at() - period) / period;
        if idle_periods <= 0.0 || !self.is_idleness_telling(step, capacity) {
            return capacity;
        }
        delivery.forget_rates_before(step.now - period);
        let growth = (PROBE_ACCELERATION * idle_periods / period).min(FASTEST_PROBE / period);
        capacity * (step.elapsed * growth).exp()
    }

    fn is_idleness_telling(&self, step: &Step, capacity: f64) -> bool {
        let load = step.load;
        if load.withheld {
            return capacity < WITHHELD_PROBE_SHARE * step.source;
        }
        // A still scene in H.264 may take next to nothing at any quantiser, and that proves nothing about the link.
        let is_unfilled =
            load.is_inherited && self.sending_rate < PROBE_FILL_SHARE * (1.0 - load.filler_share) * capacity;
        !is_unfilled
    }
}

/// The steady measure of the delivery rate, unless the quick one shows that the link has changed.
fn measure(now: f64, gains: &Gains, delivery: &mut DeliveryTracker) -> Option<f64> {
    delivery.forget_rates_before(now - KEPT_WINDOWS * gains.steady_window);
    let quick = delivery.saturated_rate(gains.quick_window)?;
    let steady = delivery
        .saturated_rate(gains.steady_window)
        .or_else(|| delivery.saturated_rate(gains.steady_window / 2.0))
        .unwrap_or(quick);
    if NOISE.contains(&(quick / steady)) {
        return Some(steady);
    }
    delivery.forget_rates_before(now - gains.quick_window);
    Some(quick)
}
