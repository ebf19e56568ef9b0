//! The kernels that touch pixels and transform coefficients. `plain` defines them; `avx2` and `neon` give the same results.
//!
//! All of them work on rows of 16 bytes, and on two blocks at once: two luma blocks side by side, or Cb and Cr.
#![allow(unsafe_code)]
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code))]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "aarch64")]
mod neon;
mod plain;
#[cfg(test)]
mod tests;

use super::coefficient::Coefficient;
use super::scan::{Matrix, SCANS, in_scan_order};
use crate::dsp::{KernelTable, available_tables, chosen_table};
use crate::picture::Chroma;

pub(super) use crate::dsp::{accelerated, apart, prefetch};

/// A macroblock's samples: 16 rows of luma, then 8 or 16 rows of Cb and Cr, interleaved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Pixels(pub [[u8; 16]; 32]);

/// The coefficients of two blocks, at `16 * u + 8 * block + v`. That order saves each transform a transposition.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Pair(pub [i16; 128]);

impl Default for Pair {
    fn default() -> Self {
        Self([0; 128])
    }
}

impl Pair {
    /// The forward transform's output carries this many fractional bits.
    pub const FRACTION_BITS: u32 = 3;

    /// For each scan, where each scan position of the first block is.
    pub const OFFSETS: [[u8; 64]; 2] = {
        let mut offsets = SCANS;
        let mut i = 0;
        while i < 128 {
            let raster = SCANS[i / 64][i % 64];
            offsets[i / 64][i % 64] = raster % 8 * 16 + raster / 8;
            i += 1;
        }
        offsets
    };

    /// A matrix laid out for `Kernels::significant`: both blocks alike, each weight times 128.
    pub fn weights(matrix: &Matrix) -> Self {
        Self(std::array::from_fn(|at| i16::from(matrix[at % 8 * 8 + at / 16]) << 7))
    }
}

/// Evenly spaced rows of `Pixels`.
#[derive(Clone, Copy, Debug)]
pub struct Rows {
    pub first: u8,
    pub step: u8,
    /// A multiple of four.
    pub count: u8,
}

impl Rows {
    /// The rows that blocks `2 * pair` and `2 * pair + 1` cover (H.262 6.1.3).
    #[inline(always)]
    pub fn of_pair(pair: usize, field_dct: bool, chroma: Chroma) -> Self {
        let plane = 16 * (pair as u8 / 2 % 2);
        let second = pair as u8 % 2;
        let by_field = field_dct && (plane == 0 || chroma == Chroma::Yuv422);
        Self { first: plane + if by_field { second } else { 8 * second }, step: 1 + u8::from(by_field), count: 8 }
    }

    #[inline(always)]
    fn at(self, index: usize) -> usize {
        (usize::from(self.first) + index * usize::from(self.step)) % 32
    }

    #[inline(always)]
    fn is_chroma(self) -> bool {
        self.first >= 16
    }
}

/// Reference samples for a prediction.
#[derive(Clone, Copy)]
pub struct Window<'a> {
    /// From the top left sample on.
    pub samples: &'a [u8],
    pub stride: usize,
    /// The distance to the sample to average with on the right, or zero for a whole-sample position.
    pub right: usize,
    /// Whether to average with the row below.
    pub below: bool,
}

impl Window<'_> {
    /// Panics unless it holds all that a vector kernel reads for the rows, and those are within `Pixels`.
    #[inline(always)]
    fn check(&self, rows: Rows) {
        let count = usize::from(rows.count);
        assert!(count % 4 == 0 && count > 0 && (self.stride | self.right) < 1 << 16);
        assert!((count - 1 + usize::from(self.below)) * self.stride + self.right + 16 <= self.samples.len());
        assert!(usize::from(rows.first) + (count - 1) * usize::from(rows.step) < 32);
    }
}

/// A coefficient is significant when its magnitude exceeds both `floor` and its weight times `scale / 512`.
#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    pub weights: &'a Pair,
    pub scale: u16,
    pub floor: i16,
    pub alternate_scan: bool,
}

/// The values that a macroblock's coefficients may take.
#[derive(Clone, Copy)]
pub struct Lattice<'a> {
    pub weights: &'a Weights,
    pub scale: u8,
    pub intra: bool,
    pub mpeg1: bool,
}

#[derive(Clone, Copy)]
pub struct Weights {
    /// A matrix in scan order for luma, then one for chroma.
    rows: [[u8; 16]; 8],
    /// Only 4:2:2 streams may weigh chroma otherwise, and few do.
    alike: bool,
    /// The weight of every position, if they all have one. The default matrix for inter blocks does.
    #[cfg(target_arch = "x86_64")]
    flat: Option<u8>,
}

impl Weights {
    pub fn new(matrices: &[Matrix; 2], alternate_scan: bool) -> Self {
        let scanned = matrices.map(|matrix| in_scan_order(&matrix, alternate_scan));
        Self {
            rows: std::array::from_fn(|at| scanned.as_flattened().as_chunks().0[at]),
            alike: matrices[0] == matrices[1],
            #[cfg(target_arch = "x86_64")]
            flat: Some(matrices[0][0]).filter(|&first| *matrices == [[first; 64]; 2]),
        }
    }
}

/// What it takes for a level to be worth its bits.
#[derive(Clone, Copy)]
pub struct Prices {
    /// The input is shifted left by this, to carry `Pair::FRACTION_BITS`.
    pub shift: u32,
    /// Half the price of the next higher level. It moves the point of rounding, the more the finer the step.
    pub restraint: f32,
    /// Coefficients that gain no more than this are left out.
    pub least_gain: i32,
}

impl Lattice<'_> {
    /// An inter level stands for the middle of its interval, an intra level for the start.
    #[inline(always)]
    fn rounding(&self) -> f32 {
        if self.intra { 0.5 } else { 0.0 }
    }

    #[inline(always)]
    fn highest_level(&self) -> i32 {
        if self.mpeg1 { 255 } else { 2047 }
    }
}

/// The coefficients of a macroblock that might be worth their bits. An intra block's DC passes unquantised.
pub struct Quantised {
    pub count: usize,
    /// As a decoder would restore them.
    pub restored: [Coefficient; Self::ROOM],
    pub levels: [i32; Self::ROOM],
    /// The fall in squared error, fractional bits and all.
    pub gains: [i32; Self::ROOM],
}

impl Quantised {
    /// A macroblock's worth, and a register to spare.
    const ROOM: usize = 512 + 16;

    /// The three lists, all of items of four bytes.
    #[inline(always)]
    fn lists(&mut self) -> [*mut i32; 3] {
        [self.restored.as_mut_ptr().cast(), self.levels.as_mut_ptr(), self.gains.as_mut_ptr()]
    }
}

impl Default for Quantised {
    fn default() -> Self {
        let levels = [0; Self::ROOM];
        let gains = [0; Self::ROOM];
        Self { count: 0, restored: [Coefficient::default(); Self::ROOM], levels, gains }
    }
}

pub struct Kernels {
    pub name: &'static str,
    /// Half-sample prediction (H.262 7.6.4) into the rows; the second averages with what they hold.
    pub predict: [fn(&mut Pixels, Rows, &Window); 2],
    /// Each pair of blocks' sum of squared differences, given `field_dct`.
    pub errors: fn(&Pixels, &Pixels, bool, Chroma) -> [u32; 4],
    /// The DCT of the first minus the second.
    pub forward: fn(&Pixels, &Pixels, Rows, &mut Pair),
    /// For each block, a bit for each scan position that is significant.
    pub significant: fn(&Pair, &Threshold) -> [u64; 2],
    /// Puts up to 512 coefficients on a lattice.
    pub quantise: fn(&[Coefficient], &Lattice, &Prices, &mut Quantised),
    /// Turns so many levels into values (H.262 7.4), but for intra DC, and may spoil the 16 items after them.
    /// Returns the blocks whose sum is odd, or none if a position is past 63.
    pub dequantise: fn(&mut [Coefficient], usize, &Lattice) -> Option<u8>,
    /// Adds the inverse DCT to the rows, and zeroes the coefficients.
    pub inverse: fn(&mut Pair, &mut Pixels, Rows),
}

impl KernelTable for Kernels {
    #[inline(always)]
    fn plain() -> &'static Self {
        &plain::KERNELS
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn avx2() -> &'static Self {
        &avx2::KERNELS
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    fn neon() -> &'static Self {
        &neon::KERNELS
    }
}

/// Every set of kernels that this CPU can run, the plain one first.
pub fn available() -> Vec<&'static Kernels> {
    available_tables()
}

/// The set of the chosen tier.
#[inline(always)]
pub fn kernels() -> &'static Kernels {
    chosen_table()
}

/// cos(k·π/16) · √2 · 2^14, the basis of both transforms.
const COSINES: [i16; 8] = [16384, 22725, 21407, 19266, 16384, 12873, 8867, 4520];

/// Each pass of the inverse transform drops this many bits.
const INVERSE_SHIFTS: [i32; 2] = [11, 20];

/// The forward transform keeps to 16 bits: its input is scaled up by this many, and its first pass down by two.
const FORWARD_SHIFT: i32 = 4;

/// The basis of the forward transform's first pass.
const QUARTER_COSINES: [i16; 8] = [4096, 5681, 5352, 4816, 4096, 3218, 2217, 1130];

/// The odd half of the basis, as signed indices into the cosines: frequency `2i + 1` at sample `j`. It is symmetric.
const ODD: [[i8; 4]; 4] = [[1, 3, 5, 7], [3, -7, -1, -5], [5, -1, 7, 3], [7, -5, 3, -1]];

#[inline(always)]
const fn odd(cosines: &[i16; 8], i: usize, j: usize) -> i16 {
    cosines[ODD[i][j].unsigned_abs() as usize] * ODD[i][j].signum() as i16
}

/// For each scan and each 16 scan positions: the byte that holds each one's flag (by `v`), and its bit there (by `u`).
static GATHER: [[[[u8; 16]; 2]; 4]; 2] = {
    let mut gather = [[[[0; 16]; 2]; 4]; 2];
    let mut i = 0;
    while i < 128 {
        let raster = SCANS[i / 64][i % 64];
        gather[i / 64][i % 64 / 16][0][i % 16] = raster / 8 * 2;
        gather[i / 64][i % 64 / 16][1][i % 16] = 1 << (raster % 8);
        i += 1;
    }
    gather
};
