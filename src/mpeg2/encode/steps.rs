//! From the step that a plan asks for to a price for bits and a quantiser scale that the stream can say.

use super::quantise::{Cost, PIXEL_ERROR, Setting};
use crate::mpeg2::macroblock::Macroblock;
use crate::mpeg2::scan::{Matrices, Matrix, QUANTISER_SCALES, in_scan_order};
use crate::mpeg2::syntax::PictureHeader;
use crate::tune;

pub struct Steps {
    /// The nearest scale that has a code, for each scale up to 127.
    nearest: [u8; 128],
    /// The scale for a step of one, for inter and intra macroblocks.
    scale_per_step: [f32; 2],
    /// Up to this multiple of the source's scale, the source's own is best: its coefficients lie on that lattice,
    /// so those that stay lose nothing. For inter and intra macroblocks.
    keep_up_to: [f32; 2],
    lambda_per_square: f32,
    floor_per_step: f32,
    slack: f32,
}

/// The mean weight of the frequencies that carry most bits, against the flat matrix.
fn coarseness(matrix: &Matrix) -> f32 {
    in_scan_order(matrix, false)[1..15].iter().map(|&weight| f32::from(weight)).sum::<f32>() / (14.0 * 16.0)
}

impl Steps {
    pub fn new(header: &PictureHeader, matrices: &Matrices) -> Self {
        let scales = &QUANTISER_SCALES[usize::from(header.non_linear_scale)][1..];
        let nearest = |wanted: usize| scales.iter().rev().min_by_key(|scale| scale.abs_diff(wanted as u8)).copied();
        let lambda_per_square = 0.2 * PIXEL_ERROR as f32;
        Self {
            nearest: std::array::from_fn(|wanted| nearest(wanted).unwrap_or(2)),
            scale_per_step: [
                tune!("SP", 1.1) / coarseness(&matrices.inter[0]),
                tune!("SI", 1.35) / coarseness(&matrices.intra[0]),
            ],
            keep_up_to: [tune!("KP", 1.1), tune!("KI", 1.5)],
            lambda_per_square,
            floor_per_step: (tune!("FL", 4.0) * lambda_per_square).sqrt(),
            slack: tune!("SL", 1.25),
        }
    }

    /// `current` is the scale in force in the slice: leaving it costs bits.
    #[inline(always)]
    pub fn setting(&self, step: f32, source: &Macroblock, intra: bool, current: u8) -> Setting {
        let wanted = step * self.scale_per_step[usize::from(intra)];
        let original = f32::from(source.quantiser_scale);
        let scale = if source.count > 0 && wanted < original * self.keep_up_to[usize::from(intra)] {
            self.nearest[usize::from(source.quantiser_scale) % 128]
        } else if wanted < f32::from(current) * self.slack && f32::from(current) < wanted * self.slack {
            current
        } else {
            self.nearest[((wanted + 0.5) as usize).min(127)]
        };
        let lambda = (step * step * self.lambda_per_square) as Cost;
        Setting { scale, lambda, floor: (step * self.floor_per_step) as i16 }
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

