//! How far a macroblock is from the source's, in bits.

use super::steps::Step;
use crate::h264::dsp::{Kernels, Pixels};

/// What a macroblock should look like, and how much that matters.
#[derive(Clone, Copy)]
pub struct DistortionTarget<'a> {
    pub pixels: &'a Pixels,
    /// The bits that a unit of squared error is worth.
    pub worth: f32,
    pub chroma_worth: f32,
}

/// Squared errors, in bits.
#[derive(Clone, Copy, Default)]
pub struct Errors {
    pub quarters: [f32; 4],
    pub chroma: f32,
}

impl Errors {
    #[inline(always)]
    pub fn luma(&self) -> f32 {
        (self.quarters[0] + self.quarters[1]) + (self.quarters[2] + self.quarters[3])
    }

    #[inline(always)]
    pub fn greatest(&self) -> f32 {
        self.quarters.iter().fold(self.chroma, |greatest, &error| if error > greatest { error } else { greatest })
    }

    #[inline(always)]
    pub fn total(&self) -> f32 {
        self.luma() + self.chroma
    }
}

impl<'a> DistortionTarget<'a> {
    #[inline(always)]
    pub fn at(pixels: &'a Pixels, step: Step) -> Self {
        Self { pixels, worth: step.worth(), chroma_worth: step.worth() * step.chroma_weight() }
    }

    #[inline(always)]
    pub fn luma_errors(&self, kernels: &Kernels, pixels: &Pixels) -> [f32; 4] {
        let [a, b, c, d] = (kernels.luma_errors)(self.pixels, pixels);
        let bits = |error: u32| error as i32 as f32 * self.worth;
        [bits(a), bits(b), bits(c), bits(d)]
    }

    #[inline(always)]
    pub fn chroma_error(&self, kernels: &Kernels, pixels: &Pixels) -> f32 {
        (kernels.chroma_error)(self.pixels, pixels) as i32 as f32 * self.chroma_worth
    }

    #[inline(always)]
    pub fn errors(&self, kernels: &Kernels, pixels: &Pixels) -> Errors {
        Errors { quarters: self.luma_errors(kernels, pixels), chroma: self.chroma_error(kernels, pixels) }
    }
}
