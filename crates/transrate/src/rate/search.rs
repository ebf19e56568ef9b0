//! Finds a step at which a frame fits, when its forecast was far out.
//!
//! That happens where the bits go on mending a coarse reference, which the source's coefficients do not show. Bits
//! then fall off a cliff as the step grows, so a retry may overshoot, and the next one goes halfway back.

use super::decision::Decision;
use codecs::Curve;

const RETRIES: usize = 5;
/// A retry that takes less of what was bearable has overshot.
const OVERSHOT: f32 = 0.3;
/// A retry may take this multiple of what was bearable, since another would cost as much time again.
const SLACK: f32 = 2.0;

pub enum Verdict {
    Fits,
    /// Try this step, and keep the attempt in hand in case nothing better comes.
    TooCoarse(f32),
    TooFine(f32),
    /// No more tries.
    TooLarge,
}

#[derive(Default)]
pub struct Search {
    retries: usize,
    too_fine: Option<f32>,
    too_coarse: Option<f32>,
}

impl Search {
    /// Judges an attempt at the decision's step.
    pub fn judge(&mut self, decision: &Decision, curve: &Curve, bits: f32) -> Verdict {
        let step = decision.step;
        let retries = self.retries;
        // At a stream's end, the few frames that are left would pay for all of the excess.
        let is_near_end = decision.least_bits > 0.0;
        let is_strict = retries == 0 || self.too_coarse.is_some() || is_near_end;
        self.retries += 1;
        let slack = if is_strict { 1.0 } else { SLACK };
        if bits <= (slack * decision.bearable_bits).min(decision.most_bits) {
            self.too_coarse = Some(step);
            if bits < decision.least_bits && retries < 2 && step > Decision::FINEST {
                let finer = curve.step_for(decision.expected_bits * curve.bits_at(step) / bits);
                return Verdict::TooCoarse(self.halfway().unwrap_or(finer.max(step / 2.0).max(Decision::FINEST)));
            }
            let has_overshot = retries < RETRIES && bits < OVERSHOT * decision.bearable_bits;
            return self.halfway().filter(|_| has_overshot).map_or(Verdict::Fits, Verdict::TooCoarse);
        } else if retries >= RETRIES || step >= Decision::COARSEST {
            return Verdict::TooLarge;
        }
        self.too_fine = Some(step);
        Verdict::TooFine(self.halfway().unwrap_or_else(|| {
            let mut next = curve.step_for(0.9 * decision.bearable_bits * curve.bits_at(step) / bits);
            // A flat forecast would send the step to its end, which the first tries do not risk.
            if retries < 2 {
                next = next.min(step * (bits / decision.bearable_bits).powf(0.5 + 0.3 * retries as f32));
            }
            next.max(step * (1.15 + 0.3 * retries as f32)).min(Decision::COARSEST)
        }))
    }

    fn halfway(&self) -> Option<f32> {
        Some((self.too_fine? * self.too_coarse?).sqrt())
    }
}
