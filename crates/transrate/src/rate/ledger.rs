//! The accounts that both planners read: the debt, the buffer's fullness, and how far forecasts have been out.

use super::blank_debt::BlankDebt;
use super::calibration::Calibration;
use super::forecast::Forecast;
use super::target::Target;
use codecs::Curve;

/// The share of the buffer that plans count on.
pub const PLANNED_FILLING: f32 = 0.94;
/// Under a rate, a surplus or a debt is forgotten past this many seconds' worth. A link that was idle keeps next to none.
const MEMORY_SECONDS: f32 = 1.0;
const LIVE_MEMORY_SECONDS: f32 = 0.03;
/// The fullness is followed up to so many buffers.
const MOST_BUFFERS: f32 = 2.0;
/// Each frame pulls the mean of the unused share this far towards its own.
const UNUSED_PULL: f32 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
pub struct Ledger {
    /// What has been spent ahead of the target.
    pub debt_bits: f64,
    pub blank_debt: BlankDebt,
    pub calibration: Calibration,
    fullness_bits: f32,
    /// Of all frames so far.
    allowed_bits: f64,
    /// The share of their allowance that recent frames left to an idle link.
    unused_share: f32,
}

impl Ledger {
    pub fn allowed_bits(&self) -> f32 {
        self.allowed_bits as f32
    }

    /// What these frames may take, once they have paid the whole debt.
    pub fn budget_bits(&self, frames: &[Forecast], target: Target) -> f32 {
        let mut blank_debt = self.blank_debt;
        frames.iter().map(|frame| blank_debt.allowance(frame, target)).sum::<f32>() - self.debt_bits as f32
    }

    /// What the buffer has room for, of the next frame.
    pub fn room_bits(&self, frame: &Forecast, target: Target) -> f32 {
        match target {
            Target::Ratio(_) => f32::INFINITY,
            Target::Step(quota) => quota.most_bits,
            Target::Rate { buffer_bits, .. } => (buffer_bits - self.fullness_bits).max(0.0) + target.allowance(frame),
        }
    }

    /// A factor on a live step. It falls by `gain` nepers if all of the rate goes unused.
    pub fn unused_factor(&self, gain: f32) -> f32 {
        (-gain * self.unused_share).exp()
    }

    /// The step nearest to `step` at which no frame of the outlook overflows the buffer. Bits saved once the buffer is
    /// empty are of no use to later frames, so those have no say.
    pub fn clearing_step(&self, outlook: &[Forecast], target: Target, step: f32) -> f32 {
        let Target::Rate { buffer_bits, .. } = target else { return step };
        let mut total = Curve::default();
        let mut drained = -self.fullness_bits;
        let mut finest = step;
        let mut emptying = f32::INFINITY;
        for frame in outlook {
            total.add(&self.calibration.total(std::slice::from_ref(frame)), 1.0);
            drained += target.allowance(frame);
            finest = finest.max(total.step_for(drained + PLANNED_FILLING * buffer_bits).min(emptying));
            emptying = emptying.min(total.step_for(drained));
            if emptying <= finest {
                break;
            }
        }
        finest
    }

    /// Whether the buffer would take the frames at these sizes, until it is next empty.
    pub fn has_room(&self, outlook: &[Forecast], target: Target, bits: fn(&Forecast) -> f32) -> bool {
        let Target::Rate { buffer_bits, .. } = target else { return true };
        let levels = outlook.iter().scan(self.fullness_bits, |level, frame| {
            *level += bits(frame) - target.allowance(frame);
            Some(*level)
        });
        levels.take_while(|&level| level > 0.0).all(|level| level <= buffer_bits)
    }

    /// Enters a frame. Under a rate, a debt of up to `debt_buffers` times the buffer is never forgotten.
    pub fn charge(&mut self, target: Target, allowance_bits: f32, taken_bits: f32, debt_buffers: f32) {
        let excess = taken_bits - allowance_bits;
        self.allowed_bits += f64::from(allowance_bits);
        self.debt_bits += f64::from(excess);
        let Target::Rate { rate, buffer_bits, is_live } = target else { return };
        let limit = rate.0 * f64::from(if is_live { LIVE_MEMORY_SECONDS } else { MEMORY_SECONDS });
        self.debt_bits = self.debt_bits.clamp(-limit, limit.max((debt_buffers * buffer_bits).into()));
        let unused_share = (-excess - self.fullness_bits).max(0.0) / allowance_bits.max(1.0);
        self.unused_share += UNUSED_PULL * (unused_share - self.unused_share);
        self.fullness_bits = (self.fullness_bits + excess).clamp(0.0, MOST_BUFFERS * buffer_bits);
    }

    /// For when the target no longer applies. What was learnt about forecasts stays.
    pub fn write_off(&mut self) {
        self.debt_bits = 0.0;
        self.fullness_bits = 0.0;
        self.unused_share = 0.0;
    }
}
