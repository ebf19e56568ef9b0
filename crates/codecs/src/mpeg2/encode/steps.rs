//! From the step that a plan asks for to a price for bits and a quantiser scale that the stream can say.

use super::cost::{Cost, PIXEL_ERROR};
use super::quantise::Setting;
use crate::mpeg2::macroblock::Macroblock;
use crate::mpeg2::scan::{Matrices, Matrix, QUANTISER_SCALES, in_scan_order};
use crate::mpeg2::syntax::PictureHeader;

/// The price of a bit, over the square of the step.
const LAMBDA: f32 = 0.2 * PIXEL_ERROR as f32;
/// A magnitude under this many steps, fractional bits and all, cannot pay for the shortest code.
const FLOOR: f32 = 6.2;
/// For inter and intra macroblocks: the scale for a step of one under a flat matrix.
const SCALE_PER_STEP: [f32; 2] = [1.1, 1.5];
/// Up to this multiple of the source's scale, the source's own is best: its coefficients lie on that lattice, so those
/// that stay lose nothing.
const KEEP_UP_TO: f32 = 1.5;
/// The scale in force is kept while the wanted one is within this factor of it.
const SLACK: f32 = 1.5;

pub struct Steps {
    /// The nearest scale that has a code, for each scale up to 127.
    nearest: [u8; 128],
    /// The scale for a step of one, for inter and intra macroblocks.
    scale_per_step: [f32; 2],
}

/// The mean weight of the frequencies that carry most bits, against the flat matrix.
fn coarseness(matrix: &Matrix) -> f32 {
    in_scan_order(matrix, false)[1..15].iter().map(|&weight| f32::from(weight)).sum::<f32>() / (14.0 * 16.0)
}

impl Steps {
    pub fn new(header: &PictureHeader, matrices: &Matrices) -> Self {
        let scales = &QUANTISER_SCALES[usize::from(header.non_linear_scale)][1..];
        let mut codes = scales.iter().peekable();
        let mut below = codes.next().copied().unwrap_or(2);
        let nearest = std::array::from_fn(|wanted| {
            below = codes.next_if(|&&above| 2 * wanted >= usize::from(below + above)).copied().unwrap_or(below);
            below
        });
        Self {
            nearest,
            scale_per_step: [
                SCALE_PER_STEP[0] / coarseness(&matrices.inter[0]),
                SCALE_PER_STEP[1] / coarseness(&matrices.intra[0]),
            ],
        }
    }

    /// `current` is the scale in force in the slice: leaving it costs bits.
    #[inline(always)]
    pub fn setting(&self, step: f32, source: &Macroblock, intra: bool, current: u8) -> Setting {
        let wanted = step * self.scale_per_step[usize::from(intra)];
        let original = f32::from(source.quantiser_scale);
        let scale = if source.count > 0 && wanted < original * KEEP_UP_TO {
            self.nearest[usize::from(source.quantiser_scale) % 128]
        } else if wanted < f32::from(current) * SLACK && f32::from(current) < wanted * SLACK {
            current
        } else {
            self.nearest[((wanted + 0.5) as usize).min(127)]
        };
        let lambda = (step * step * LAMBDA) as Cost;
        Setting { scale, lambda, floor: (step * FLOOR) as i16 }
    }

    /// Other scales that may suit the macroblock better than that of `setting`.
    pub fn alternatives(&self, step: f32, source: &Macroblock, intra: bool, current: u8) -> [u8; 3] {
        let wanted = step * self.scale_per_step[usize::from(intra)];
        let original = if source.count > 0 && wanted < 3.0 * f32::from(source.quantiser_scale) {
            source.quantiser_scale
        } else {
            0
        };
        let plausible = |scale: u8| if scale > 0 { self.nearest[usize::from(scale) % 128] } else { 0 };
        [plausible(original), current, self.nearest[((wanted + 0.5) as usize).min(127)]]
    }
}
