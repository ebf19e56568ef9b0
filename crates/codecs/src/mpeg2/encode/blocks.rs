//! Quantises the blocks of a macroblock, from the source's coefficients or from pixels.

use super::PictureJob;
use super::cost::{Cost, PIXEL_ERROR};
use super::levels::Levels;
use super::quantise::{Outcome, Quantiser, Setting};
use super::trellis::Trellis;
use super::writer::Context;
use crate::mpeg2::dsp::{self, Kernels, Pair, Pixels, Quantised, Rows};
use crate::mpeg2::macroblock::{Coefficient, Macroblock};
use crate::picture::Chroma;

pub struct Blocks {
    kernels: &'static Kernels,
    /// Inter, then intra.
    quantisers: [Quantiser; 2],
    trellis: Option<Trellis>,
    chroma: Chroma,
    offsets: &'static [u8; 64],
    /// What the last `transform` found, with fractional bits.
    transformed: [Coefficient; 1024],
    count: usize,
    quantised: Quantised,
    least_pair_bits: Cost,
}

/// What is to be coded.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    Source(&'a [Coefficient]),
    Transformed,
}

impl Blocks {
    pub fn new(job: &PictureJob) -> Self {
        let PictureJob { sequence, header, matrices, tuning, .. } = job;
        let class = |matrices, intra| Quantiser::new(matrices, header, intra, sequence.mpeg1, tuning);
        Self {
            kernels: dsp::kernels(),
            quantisers: [class(&matrices.inter, false), class(&matrices.intra, true)],
            trellis: tuning.trellis.then(Trellis::default),
            chroma: sequence.chroma,
            offsets: &Pair::OFFSETS[usize::from(header.alternate_scan)],
            transformed: [Coefficient::default(); 1024],
            count: 0,
            quantised: Quantised::default(),
            least_pair_bits: tuning.least_pair_bits,
        }
    }

    /// Transforms the difference of two macroblocks. `errors` spares the blocks whose whole error could not pay for a
    /// coefficient. Returns whether anything is left.
    #[inline(always)]
    pub fn transform(
        &mut self,
        [source, prediction]: [&Pixels; 2],
        macroblock: &Macroblock,
        errors: &[u32; 4],
        setting: &Setting,
    ) -> bool {
        let least = (setting.lambda * self.least_pair_bits / PIXEL_ERROR).clamp(12, u32::MAX.into()) as u32;
        let mut pairs = (0..4).fold(0u32, |all, at| all | u32::from(errors[at] > least) << at);
        let intra = macroblock.motion.is_intra();
        let mut pair = Pair::default();
        let mut count = 0;
        while pairs != 0 {
            let at = pairs.trailing_zeros() as usize % 4;
            pairs &= pairs - 1;
            (self.kernels.forward)(source, prediction, Rows::of_pair(at, macroblock.field_dct, self.chroma), &mut pair);
            let masks = (self.kernels.significant)(&pair, &self.quantisers[usize::from(intra)].threshold(at, setting));
            for (side, mask) in masks.into_iter().enumerate() {
                let mut mask = mask | u64::from(intra);
                let mut next = count;
                count += mask.count_ones() as usize;
                // Most blocks need one turn of this, so its end is easy to predict. What it writes too many is not counted.
                loop {
                    for slot in &mut self.transformed[next % 512..][..6] {
                        let position = mask.trailing_zeros() as u8 % 64;
                        mask &= mask.wrapping_sub(1);
                        let value = pair.0[(usize::from(self.offsets[usize::from(position)]) + 8 * side) % 128];
                        *slot = Coefficient { value, position, block: (2 * at + side) as u8 };
                    }
                    next += 6;
                    if mask == 0 {
                        break;
                    }
                }
            }
        }
        self.count = count;
        count > 0
    }

    /// The profit is after the price of the scale, and of an inter macroblock's pattern.
    #[inline(always)]
    pub fn quantise<const INTRA: bool>(
        &mut self,
        input: Input,
        setting: &Setting,
        context: &Context,
        out: &mut Levels,
    ) -> Outcome {
        let (coefficients, shift) = match input {
            Input::Source(coefficients) => (coefficients, Pair::FRACTION_BITS),
            Input::Transformed => (&self.transformed[..self.count], 0),
        };
        let quantiser = &self.quantisers[usize::from(INTRA)];
        let lambda = setting.lambda;
        (self.kernels.quantise)(
            coefficients,
            &quantiser.lattice(setting),
            &quantiser.prices(lambda, shift),
            &mut self.quantised,
        );
        let mut outcome = match &mut self.trellis {
            Some(trellis) => trellis.search::<INTRA>(quantiser, &self.quantised, lambda, context.dc_predictors, out),
            None => dsp::apart(
                self.kernels,
                #[inline(always)]
                || quantiser.greedy::<INTRA>(&self.quantised, lambda, context.dc_predictors, out),
            ),
        };
        let pattern_bits = if INTRA { 0 } else { context.pattern_bits(outcome.pattern) };
        outcome.profit -= lambda * Cost::from(pattern_bits + context.scale_bits(setting.scale));
        outcome
    }
}
