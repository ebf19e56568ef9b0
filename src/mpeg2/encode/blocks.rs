//! Quantises the blocks of a macroblock, from the source's coefficients or from pixels, and restores them again.

use super::quantise::{Cost, Levels, Outcome, PIXEL_ERROR, Quantiser, Setting};
use super::trellis::Trellis;
use super::writer::{Context, component, dc_bits};
use crate::mpeg2::dsp::{self, Kernels, Pair, Pixels, Rows};
use crate::mpeg2::macroblock::{Coefficient, Macroblock};
use crate::mpeg2::scan::{Matrices, dequantise};
use crate::mpeg2::syntax::{Chroma, PictureHeader, Sequence};

pub struct Blocks {
    kernels: &'static Kernels,
    /// Inter then intra; luma then chroma.
    quantisers: [[Quantiser; 2]; 2],
    trellis: Option<Trellis>,
    chroma: Chroma,
    dc_precision: u8,
    mpeg1: bool,
    pairs: [Pair; 4],
    /// The scan positions of each block that are worth a look.
    candidates: [u64; 8],
    worth: Cost,
}

impl Blocks {
    pub fn new(sequence: &Sequence, header: &PictureHeader, matrices: &Matrices, trellis: bool) -> Self {
        let class = |pair: [_; 2], intra| pair.map(|matrix| Quantiser::new(&matrix, header, intra, sequence.mpeg1));
        Self {
            kernels: dsp::kernels(),
            quantisers: [class(matrices.inter, false), class(matrices.intra, true)],
            trellis: trellis.then(Trellis::default),
            chroma: sequence.chroma,
            dc_precision: header.dc_precision,
            mpeg1: sequence.mpeg1,
            pairs: Default::default(),
            candidates: [0; 8],
            worth: crate::tune!("WORTH", 16.0) as Cost,
        }
    }

    /// Takes the source's coefficients as what is to be coded.
    #[inline(always)]
    pub fn take_coefficients(&mut self, coefficients: &[Coefficient], setting: &Setting) {
        self.candidates = [0; 8];
        for coefficient in coefficients {
            let (block, position) = (usize::from(coefficient.block) % 8, usize::from(coefficient.position) % 64);
            let value = coefficient.value << Pair::FRACTION_BITS;
            self.pairs[block / 2].0[self.quantisers[0][0].offset(block, position)] = value;
            self.candidates[block] |= u64::from(value.abs() > setting.floor) << position;
        }
    }

    /// Takes the difference of two macroblocks as what is to be coded. `errors` spares the transform of blocks
    /// whose whole error could not pay for a coefficient. Returns whether anything is left.
    #[inline(always)]
    pub fn take_difference(
        &mut self,
        [source, prediction]: [&Pixels; 2],
        macroblock: &Macroblock,
        errors: &[u32; 8],
        setting: &Setting,
    ) -> bool {
        let least = (setting.lambda * self.worth / PIXEL_ERROR).clamp(12, u32::MAX.into()) as u32;
        let mut pairs =
            (0..4).fold(0u32, |all, at| all | u32::from(errors[2 * at].max(errors[2 * at + 1]) > least) << at);
        self.candidates = [0; 8];
        while pairs != 0 {
            let at = pairs.trailing_zeros() as usize % 4;
            pairs &= pairs - 1;
            let (pair, rows) = (&mut self.pairs[at], Rows::of_pair(at, macroblock.field_dct, self.chroma));
            (self.kernels.forward)(source, prediction, rows, pair);
            let threshold = self.quantisers[usize::from(macroblock.motion.is_intra())][at / 2].threshold(setting);
            [self.candidates[2 * at], self.candidates[2 * at + 1]] = (self.kernels.significant)(pair, &threshold);
        }
        self.candidates != [0; 8]
    }

    #[inline(always)]
    fn block<const INTRA: bool>(&mut self, block: usize, setting: &Setting, levels: &mut Levels) -> Outcome {
        let (quantiser, values) = (&self.quantisers[usize::from(INTRA)][block / 4], &mut levels.values[block]);
        let (candidates, source) = (self.candidates[block] & !u64::from(INTRA), (&self.pairs[block / 2], block));
        let outcome = match &mut self.trellis {
            Some(trellis) => trellis.search::<INTRA>(quantiser, candidates, source, setting, values),
            None => quantiser.greedy::<INTRA>(candidates, source, setting, values),
        };
        levels.masks[block] = outcome.mask;
        outcome
    }

    /// Returns the blocks that pay for themselves, and their profit after the price of the pattern and the scale.
    #[inline(always)]
    pub fn inter(&mut self, setting: &Setting, context: &Context, levels: &mut Levels) -> (u8, Cost) {
        let mut blocks = (0..8).fold(0u8, |all, block| all | u8::from(self.candidates[block] != 0) << block);
        let (mut pattern, mut total) = (0, 0);
        let end_of_block = setting.lambda * self.quantisers[0][0].end_of_block_bits;
        while blocks != 0 {
            let block = blocks.trailing_zeros() as usize;
            blocks &= blocks - 1;
            let profit = self.block::<false>(block, setting, levels).profit - end_of_block;
            let pays = profit > setting.lambda / 2 && levels.masks[block] != 0;
            pattern |= u8::from(pays) << block;
            total += profit * Cost::from(pays);
        }
        (
            pattern,
            total - setting.lambda * Cost::from(context.pattern_bits(pattern) + context.scale_bits(setting.scale)),
        )
    }

    /// Returns the profit of the AC coefficients, after the price of the scale.
    #[inline(always)]
    pub fn intra(&mut self, setting: &Setting, context: &Context, levels: &mut Levels) -> Cost {
        let (mut total, mut predictors) = (0, context.dc_predictors);
        let shift = Pair::FRACTION_BITS + 3 - u32::from(self.dc_precision);
        for block in 0..self.chroma.blocks() {
            total += self.block::<true>(block, setting, levels).profit;
            let (value, predictor) =
                (Cost::from(self.pairs[block / 2].0[block % 2 * 8]), &mut predictors[component(block)]);
            let nearest = ((value + (1 << shift >> 1)) >> shift).clamp(0, (256 << self.dc_precision) - 1) as i16;
            let closer = nearest - (nearest - *predictor).signum();
            let cost = |level: i16| {
                (value - (Cost::from(level) << shift)).pow(2)
                    + setting.lambda * Cost::from(dc_bits(level - *predictor, block))
            };
            *predictor = std::hint::select_unpredictable(cost(closer) < cost(nearest), closer, nearest);
            levels.values[block][0] = *predictor;
        }
        total - setting.lambda * Cost::from(context.scale_bits(setting.scale))
    }

    /// Dequantises as a decoder will, into `restored`, and sets the macroblock's `count` and `mismatch`.
    #[inline(always)]
    pub fn restore(&self, macroblock: &mut Macroblock, levels: &Levels, restored: &mut [Coefficient; 512]) {
        let (intra, mut blocks, mut count, mut even) = (macroblock.motion.is_intra(), macroblock.pattern, 0, 0);
        while blocks != 0 {
            let block = blocks.trailing_zeros() as usize;
            blocks &= blocks - 1;
            let (weights, values) = (&self.quantisers[usize::from(intra)][block / 4].weights, &levels.values[block]);
            let (mut mask, mut sum) = (levels.masks[block], 0);
            if intra {
                sum = values[0] << (3 - self.dc_precision);
                restored[count % 512] = Coefficient { value: sum, position: 0, block: block as u8 };
                count += 1;
            }
            while mask != 0 {
                let position = mask.trailing_zeros() as usize;
                mask &= mask - 1;
                let (level, step) =
                    (values[position], i32::from(weights[position]) * i32::from(macroblock.quantiser_scale));
                let magnitude = dequantise(level.abs().into(), step, intra, self.mpeg1);
                let value = std::hint::select_unpredictable(level < 0, -magnitude, magnitude).clamp(-2048, 2047) as i16;
                restored[count % 512] = Coefficient { value, position: position as u8, block: block as u8 };
                (count, sum) = (count + 1, sum ^ value);
            }
            even |= (!sum as u8 & 1) << block;
        }
        (macroblock.count, macroblock.mismatch) = (count as u16, if self.mpeg1 { 0 } else { even });
    }
}
