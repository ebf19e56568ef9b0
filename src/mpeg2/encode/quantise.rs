//! Chooses the levels of a block by rate and distortion.
//!
//! Distortion is squared error with the forward transform's fractional bits, so 64 units to one of pixel error.

use crate::mpeg2::dsp::{Pair, Threshold};
use crate::mpeg2::scan::{Matrix, dequantise, in_scan_order};
use crate::mpeg2::syntax::PictureHeader;
use crate::mpeg2::vlc::{RUN_LEVEL_CODES, codes};
use std::hint::select_unpredictable;

pub type Cost = i64;

/// Cost units in one unit of squared pixel error.
pub const PIXEL_ERROR: Cost = 1 << (2 * Pair::FRACTION_BITS);

/// The levels of a macroblock's blocks, by scan position. Only positions in a block's mask mean anything,
/// and position 0 of an intra block, which holds its DC level and is never in the mask.
#[derive(Clone)]
pub struct Levels {
    pub masks: [u64; 8],
    pub values: [[i16; 64]; 8],
}

impl Default for Levels {
    fn default() -> Self {
        Self { masks: [0; 8], values: [[0; 64]; 8] }
    }
}

/// What a macroblock is quantised with.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub scale: u8,
    /// The price of a bit.
    pub lambda: Cost,
    /// The smallest magnitude whose error could pay for the shortest code.
    pub floor: i16,
    /// 2^21 over the scale.
    pub reciprocal: i64,
}

/// What coding a block achieves.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub mask: u64,
    /// The fall in distortion, less the price of the bits. The end-of-block code is not counted.
    pub profit: Cost,
}

/// One coefficient that is worth a look: its nearest level, and what that and the next lower one would gain.
#[derive(Clone, Copy, Default)]
pub struct Candidate {
    pub level: i32,
    pub negative: bool,
    pub gains: [Cost; 2],
}

/// Quantises one class of block (intra or not, luma or chroma) in one picture.
pub struct Quantiser {
    pub weights: [u8; 64],
    /// 2^20 over each weight.
    reciprocals: [u32; 64],
    spread_weights: Pair,
    offsets: &'static [u8; 64],
    pub lengths: &'static [[u8; 64]; 64],
    pub end_of_block_bits: Cost,
    alternate_scan: bool,
    mpeg1: bool,
    /// Of a step, the share that a coefficient must reach to be looked at, times 256.
    dead_zone: u16,
}

impl Quantiser {
    pub fn new(matrix: &Matrix, header: &PictureHeader, intra: bool, mpeg1: bool) -> Self {
        let (weights, table) = (in_scan_order(matrix, header.alternate_scan), usize::from(intra && header.intra_vlc));
        Self {
            weights,
            reciprocals: weights.map(|weight| (1 << 20) / u32::from(weight)),
            spread_weights: Pair::weights(matrix),
            offsets: &Pair::OFFSETS[usize::from(header.alternate_scan)],
            lengths: &RUN_LEVEL_CODES[table].length,
            end_of_block_bits: codes::END_OF_BLOCK[table].1.into(),
            alternate_scan: header.alternate_scan,
            mpeg1,
            dead_zone: if intra { crate::tune!("DZI", 140.0) } else { crate::tune!("DZP", 230.0) } as u16,
        }
    }

    #[inline(always)]
    pub fn threshold(&self, setting: &Setting) -> Threshold<'_> {
        Threshold {
            weights: &self.spread_weights,
            scale: u16::from(setting.scale) * self.dead_zone,
            floor: setting.floor,
            alternate_scan: self.alternate_scan,
        }
    }

    /// Where a scan position of a block is in its `Pair`.
    #[inline(always)]
    pub fn offset(&self, block: usize, position: usize) -> usize {
        (usize::from(self.offsets[position % 64]) + block % 2 * 8) % 128
    }

    #[inline(always)]
    pub fn candidate<const INTRA: bool>(&self, value: i16, position: usize, setting: &Setting) -> Candidate {
        let magnitude = Cost::from(value).abs();
        let steps = magnitude * Cost::from(self.reciprocals[position]) * setting.reciprocal;
        let nearest = ((steps + (Cost::from(INTRA) << 39)) >> 40) as i32;
        let level = nearest.clamp(1, if self.mpeg1 { 255 } else { 2047 });
        let step = i32::from(self.weights[position]) * i32::from(setting.scale);
        let gain = |level| {
            let restored = Cost::from(dequantise(level, step, INTRA, self.mpeg1)) << Pair::FRACTION_BITS;
            restored * (2 * magnitude - restored)
        };
        Candidate {
            level,
            negative: value < 0,
            gains: [gain(level), select_unpredictable(level > 1, gain(level - 1), 0)],
        }
    }

    /// One pass from the last coefficient to the first, lowering each level by one where that pays.
    #[inline(always)]
    pub fn greedy<const INTRA: bool>(
        &self,
        mut candidates: u64,
        (pair, block): (&Pair, usize),
        setting: &Setting,
        levels: &mut [i16; 64],
    ) -> Outcome {
        let (mut mask, mut gain, mut bits) = (0, 0, 0);
        // The coefficient kept last: level 0 costs nothing, so the first turn needs no case of its own.
        let (mut next_position, mut next_level) = (64usize, 0usize);
        while candidates != 0 {
            let position = candidates.ilog2() as usize;
            candidates ^= 1 << position;
            let start = 64 - (candidates | u64::from(INTRA)).leading_zeros() as usize;
            let found = self.candidate::<INTRA>(pair.0[self.offset(block, position)], position, setting);

            let (run, next_lengths) = ((position - start) % 64, &self.lengths[next_level % 64]);
            let own_bits = |level: i32| Cost::from(self.lengths[level.min(63) as usize % 64][run]);
            let next_bits = Cost::from(next_lengths[(next_position - position - 1) % 64]);
            let merged_bits = Cost::from(next_lengths[(next_position - start) % 64]);
            let saved = own_bits(found.level) - own_bits(found.level - 1)
                + select_unpredictable(found.level > 1, 0, next_bits - merged_bits);
            let lower = found.gains[0] - found.gains[1] < setting.lambda * saved;

            let level = found.level - i32::from(lower);
            levels[position] = select_unpredictable(found.negative, -level, level) as i16;
            gain += select_unpredictable(lower, found.gains[1], found.gains[0]);
            let kept = level > 0;
            mask |= u64::from(kept) << position;
            bits += select_unpredictable(kept, next_bits, 0);
            next_position = select_unpredictable(kept, position, next_position);
            next_level = select_unpredictable(kept, level.min(63) as usize, next_level);
        }
        bits += Cost::from(self.lengths[next_level % 64][(next_position - usize::from(INTRA)) % 64]);
        bits -= Cost::from(!INTRA && (next_position, next_level) == (0, 1));
        Outcome { mask, profit: gain - setting.lambda * bits }
    }
}
