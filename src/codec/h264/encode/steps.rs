//! From the step that a plan asks for to a price for bits, and to a QP.

use super::prices::log2;
use super::tuning::Tuning;
use crate::codec::h264::macroblock::{Macroblock, Mode};
use crate::codec::h264::scaling::{MAX_QP, step_of};

/// The squared error that a bit is worth, over the square of the step.
const LAMBDA: f32 = 0.2;

#[derive(Clone, Copy)]
pub struct Step(pub f32);

impl Step {
    /// The bits that a unit of squared error is worth.
    #[inline(always)]
    pub fn worth(self) -> f32 {
        1.0 / (LAMBDA * self.0 * self.0)
    }

    /// How many times the source's step it is.
    #[inline(always)]
    pub fn coarsening(self, source: &Macroblock) -> f32 {
        self.0 / step_of(source.qp)
    }

    /// The QP that suits the price of a bit, on video that was never quantised.
    #[inline(always)]
    pub fn ideal_qp(self, tuning: &Tuning, is_intra: bool) -> f32 {
        (4.0 + 6.0 * log2(self.0 * tuning.k[usize::from(is_intra)])).clamp(0.0, MAX_QP.into())
    }

    /// The source's own QP where that is near enough: its coefficients lie on that lattice, so those that stay lose
    /// nothing. Or else the QP in force, which costs no bits to keep.
    #[inline(always)]
    pub fn qp(self, tuning: &Tuning, source: &Macroblock, is_intra: bool, current: u8) -> u8 {
        let ideal = self.ideal_qp(tuning, is_intra);
        let has_lattice = source.has_residual() && source.mode != Mode::Pcm;
        if has_lattice && ideal < f32::from(source.qp) + tuning.k[2 + usize::from(is_intra)] {
            source.qp
        } else if (ideal - f32::from(current)).abs() < tuning.k[4] {
            current
        } else {
            (ideal + 0.5) as u8
        }
    }
}
