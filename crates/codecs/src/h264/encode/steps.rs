//! From the step that a plan asks for to a price for bits, and to a QP.

use crate::engine::rough_log2;
use crate::h264::macroblock::{Macroblock, Mode};
use crate::h264::scaling::{MAX_QP, Plane, Scaling};

/// The squared error that a bit is worth, over the square of the step.
const LAMBDA: f32 = 0.2;
/// The QP in force is kept while the ideal one is within this many of it.
const SLACK: f32 = 4.0;
/// Chroma's weight at fine steps; the step at which its QP has fallen 3 under luma's; and its weight where that is 12.
const LEAST_CHROMA_WEIGHT: f32 = 2.0;
const CHROMA_KNEE: f32 = 33.0;
const GREATEST_CHROMA_WEIGHT: f32 = 16.0;

/// How a kind of macroblock gets its QP.
struct QpRule {
    /// The quantiser's step over the plan's, on video that was never quantised.
    scale: f32,
    /// Up to this many QPs above the source's, the source's own is best.
    source_qp_reach: f32,
}

const INTRA: QpRule = QpRule { scale: 1.4, source_qp_reach: 3.0 };
const INTER: QpRule = QpRule { scale: 1.6, source_qp_reach: 1.5 };

#[derive(Clone, Copy)]
pub struct Step(pub f32);

impl Step {
    /// The bits that a unit of squared error is worth.
    #[inline(always)]
    pub fn worth(self) -> f32 {
        1.0 / (LAMBDA * self.0 * self.0)
    }

    /// How many times an error in chroma counts. A sample of it covers four of luma, and a tint lasts until it is mended.
    /// H.264 also keeps chroma's QP ever further under luma's (table 8-15), and the price of a bit must follow that.
    #[inline(always)]
    pub fn chroma_weight(self) -> f32 {
        let coarseness = self.0 / CHROMA_KNEE;
        (LEAST_CHROMA_WEIGHT + coarseness * coarseness).min(GREATEST_CHROMA_WEIGHT)
    }

    /// How many times the source's step it is.
    #[inline(always)]
    pub fn coarsening(self, scaling: &Scaling, source: &Macroblock) -> f32 {
        self.0 / scaling.step(source.mode.is_intra(), Plane::luma(source.transform_8x8), source.qp)
    }

    /// In eighths of an octave, from 1.
    #[inline(always)]
    pub fn grade(self) -> u8 {
        (self.0.to_bits() >> 20).saturating_sub(1f32.to_bits() >> 20).min(u8::MAX.into()) as u8
    }

    /// The source's own QP where that is near enough: its coefficients lie on that lattice, so those that stay lose
    /// nothing. Or else the QP in force, which costs no bits to keep.
    #[inline(always)]
    pub fn qp(self, scaling: &Scaling, source: &Macroblock, is_intra: bool, current: u8) -> u8 {
        let rule = if is_intra { INTRA } else { INTER };
        let finest = scaling.step(is_intra, Plane::luma(source.transform_8x8), 0);
        let ideal = (6.0 * rough_log2(self.0 * rule.scale / finest)).clamp(0.0, MAX_QP.into());
        let has_lattice = source.has_residual() && source.mode != Mode::Pcm;
        if has_lattice && ideal <= f32::from(source.qp) + rule.source_qp_reach {
            source.qp
        } else if (ideal - f32::from(current)).abs() < SLACK {
            current
        } else {
            (ideal + 0.5) as u8
        }
    }
}
