//! Chooses the levels of a macroblock by rate and distortion.
//!
//! Distortion is squared error with the forward transform's fractional bits, so 64 units to one of pixel error.
//! A macroblock's coefficients go through each step as one list: a loop for each block would mispredict its end.

use super::cost::Cost;
use super::levels::{Level, Levels};
use super::tuning::Tuning;
use super::writer::{component, dc_bits};
use crate::mpeg2::dsp::{Lattice, Pair, Prices, Quantised, Threshold, Weights};
use crate::mpeg2::macroblock::Coefficient;
use crate::mpeg2::scan::Matrix;
use crate::mpeg2::syntax::PictureHeader;
use crate::mpeg2::vlc::{RUN_LEVEL_CODES, codes};
use std::hint::select_unpredictable;

/// Of a step, the share that an inter or an intra coefficient must reach to be looked at, times 256.
const DEAD_ZONES: [u16; 2] = [230, 140];
/// What an intra level costs more than the one below it, on the whole.
const INTRA_LEVEL_BITS: f32 = 1.2;

/// What a macroblock is quantised with.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub scale: u8,
    /// The price of a bit.
    pub lambda: Cost,
    /// The smallest magnitude whose error could pay for the shortest code.
    pub floor: i16,
}

/// What coding a macroblock's coefficients achieves.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub pattern: u8,
    /// The fall in distortion, less the price of the bits. Intra DC levels are not counted.
    pub profit: Cost,
}

/// Quantises one class of macroblock, intra or not, in one picture.
pub struct Quantiser {
    weights: Weights,
    spread_weights: [Pair; 2],
    pub lengths: &'static [[u8; 64]; 64],
    pub end_of_block_bits: Cost,
    header: PictureHeader,
    intra: bool,
    mpeg1: bool,
    least_bits: Cost,
    level_bits: f32,
}

impl Quantiser {
    pub fn new(matrices: &[Matrix; 2], header: &PictureHeader, intra: bool, mpeg1: bool, tuning: &Tuning) -> Self {
        let table = usize::from(intra && header.intra_vlc);
        Self {
            weights: Weights::new(matrices, header.alternate_scan),
            spread_weights: matrices.each_ref().map(Pair::weights),
            lengths: &RUN_LEVEL_CODES[table].length,
            end_of_block_bits: codes::END_OF_BLOCK[table].1.into(),
            header: *header,
            intra,
            mpeg1,
            least_bits: tuning.least_bits,
            level_bits: if intra { INTRA_LEVEL_BITS } else { tuning.inter_level_bits },
        }
    }

    /// Which coefficients of a pair of blocks are worth a look.
    #[inline(always)]
    pub fn threshold(&self, pair: usize, setting: &Setting) -> Threshold<'_> {
        Threshold {
            weights: &self.spread_weights[pair / 2 % 2],
            scale: u16::from(setting.scale) * DEAD_ZONES[usize::from(self.intra)],
            floor: setting.floor,
            alternate_scan: self.header.alternate_scan,
        }
    }

    #[inline(always)]
    pub fn lattice(&self, setting: &Setting) -> Lattice<'_> {
        Lattice { weights: &self.weights, scale: setting.scale, intra: self.intra, mpeg1: self.mpeg1 }
    }

    #[inline(always)]
    pub fn prices(&self, lambda: Cost, shift: u32) -> Prices {
        let least_gain = (lambda * self.least_bits).min(i32::MAX.into()) as i32;
        Prices { shift, restraint: lambda as f32 * self.level_bits / 2.0, least_gain }
    }

    /// Codes the DC of an intra block: the nearest level, or the next towards the predictor if that pays.
    #[inline(always)]
    pub fn dc(&self, dc: Coefficient, predictors: &mut [i16; 3], lambda: Cost) -> (Level, Coefficient) {
        let precision = u32::from(self.header.dc_precision);
        let block = usize::from(dc.block);
        let shift = Pair::FRACTION_BITS + 3 - precision;
        let value = Cost::from(dc.value);
        let predictor = &mut predictors[component(block)];
        let nearest = ((value + (1 << shift >> 1)) >> shift).clamp(0, (256 << precision) - 1) as i16;
        let closer = nearest - (nearest - *predictor).signum();
        let cost = |level: i16| {
            (value - (Cost::from(level) << shift)).pow(2) + lambda * Cost::from(dc_bits(level - *predictor, block))
        };
        *predictor = select_unpredictable(cost(closer) < cost(nearest), closer, nearest);
        (Level { level: *predictor, run: 0 }, Coefficient { value: *predictor << (3 - precision), ..dc })
    }

    /// One pass that keeps each coefficient whose gain pays for its code.
    #[inline(always)]
    pub fn greedy<const INTRA: bool>(
        &self,
        found: &Quantised,
        lambda: Cost,
        mut predictors: [i16; 3],
        out: &mut Levels,
    ) -> Outcome {
        let mut count = 0;
        let mut pattern = 0u32;
        let mut profit = 0;
        // The place after the last coefficient kept.
        let mut after = 0;
        let opening = lambda * 6 / 4;
        let relief = lambda * 5 / 4;
        for ((&restored, &level), &gain) in found.restored[..found.count].iter().zip(&found.levels).zip(&found.gains) {
            let start = u32::from(restored.block) << 8;
            let place = start | u32::from(restored.position);
            if INTRA && restored.position == 0 {
                (out.levels[count % 512], out.restored[count % 512]) = self.dc(restored, &mut predictors, lambda);
                count += 1;
                after = place + 1;
                continue;
            }
            let run = place.wrapping_sub(if INTRA { after } else { after.max(start) }) as usize % 64;
            let bits = self.lengths[level.unsigned_abs().min(63) as usize][run];
            let own = Cost::from(gain) - lambda * Cost::from(bits);
            // Keeping one shortens the next one's run. A block's first must help to pay for the block.
            let kept = own + relief > select_unpredictable(!INTRA && after <= start, opening, 0);
            out.levels[count % 512] = Level { level: level as i16, run: run as u8 };
            out.restored[count % 512] = restored;
            count += usize::from(kept);
            after = select_unpredictable(kept, place + 1, after);
            profit += select_unpredictable(kept, own, 0);
            pattern |= u32::from(kept) << (restored.block % 8);
        }
        out.count = count;
        Outcome {
            pattern: pattern as u8,
            profit: profit - lambda * self.end_of_block_bits * Cost::from(pattern.count_ones()),
        }
    }
}
