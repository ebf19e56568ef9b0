//! Black pictures cannot shrink, so under a ratio they run up a debt. Paying it at once would ruin the pictures next to
//! them, so it is kept apart, and paid by instalments.

use super::forecast::Forecast;
use super::target::Target;
use codecs::{POINTS, Role};

/// The share of a frame's allowance that may go on paying the debt.
const INSTALMENT: f32 = 0.3;
/// An I frame is blank if it keeps this share of its bits at any step.
const BLANK: f32 = 0.92;

#[derive(Clone, Copy, Debug, Default)]
pub struct BlankDebt {
    bits: f64,
    /// Nothing since the last I frame, itself included, could shrink.
    is_blank: bool,
}

impl BlankDebt {
    /// What the next frame may take.
    pub fn allowance(&mut self, frame: &Forecast, target: Target) -> f32 {
        let allowance = target.allowance(frame);
        let lean_bits = frame.lean_bits();
        let (Target::Ratio(_), Some(role)) = (target, frame.role) else { return allowance };
        self.is_blank = match role {
            Role::Intra => frame.curve.0[POINTS - 1] >= BLANK * lean_bits,
            _ => self.is_blank && !frame.gains_by_repeat(),
        };
        let lent = match self.is_blank && lean_bits > allowance {
            true => lean_bits - allowance,
            false => -(INSTALMENT * allowance).min(self.bits as f32),
        };
        self.bits += f64::from(lent);
        allowance + lent
    }
}
