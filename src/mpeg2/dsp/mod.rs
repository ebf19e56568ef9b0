//! The kernels that touch pixels and transform coefficients. `plain` defines them; `avx2` gives the same results.
//!
//! All of them work on rows of 16 bytes, and on two blocks at once: two luma blocks side by side, or Cb and Cr.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod plain;
#[cfg(test)]
mod tests;

use super::scan::{Matrix, SCANS};
use super::syntax::Chroma;
use std::sync::LazyLock;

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
        let (mut offsets, mut i) = (SCANS, 0);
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
        let (plane, second) = (16 * (pair as u8 / 2 % 2), pair as u8 % 2);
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
    /// Likewise, below.
    pub below: usize,
}

/// A coefficient is significant when its magnitude exceeds both `floor` and its weight times `scale / 512`.
#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    pub weights: &'a Pair,
    pub scale: u16,
    pub floor: i16,
    pub alternate_scan: bool,
}

pub struct Kernels {
    pub name: &'static str,
    /// Half-sample prediction (H.262 7.6.4) into the rows; with the flag, averaged with what they hold.
    pub predict: fn(&mut Pixels, Rows, &Window, bool),
    /// Each block's sum of squared differences, given `field_dct`.
    pub errors: fn(&Pixels, &Pixels, bool, Chroma) -> [u32; 8],
    /// The DCT of the first minus the second.
    pub forward: fn(&Pixels, &Pixels, Rows, &mut Pair),
    /// For each block, a bit for each scan position that is significant.
    pub significant: fn(&Pair, &Threshold) -> [u64; 2],
    /// Adds the inverse DCT to the rows, and zeroes the coefficients.
    pub inverse: fn(&mut Pair, &mut Pixels, Rows),
}

/// Every set of kernels that this CPU can run, the plain one first.
pub fn available() -> Vec<&'static Kernels> {
    let mut all = vec![&plain::KERNELS];
    #[cfg(target_arch = "x86_64")]
    all.extend(avx2::kernels());
    all
}

/// The fastest set, unless `AVTD_SIMD` names another or is `off`.
pub fn kernels() -> &'static Kernels {
    static CHOSEN: LazyLock<&Kernels> = LazyLock::new(|| {
        let asked = std::env::var("AVTD_SIMD").unwrap_or_default().trim().to_ascii_lowercase();
        let asked = if matches!(&*asked, "off" | "none" | "0" | "false") { "plain" } else { &asked };
        let all = available();
        all.iter().find(|set| set.name == asked).unwrap_or(&all[all.len() - 1])
    });
    &CHOSEN
}

/// Runs `work`, compiled for the same CPU features as the kernels: bit parsing gains from BMI2 and MOVBE.
/// Only what is inlined into `work` gains, which is why the slice loops are `#[inline(always)]`.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if !std::ptr::eq(kernels(), &plain::KERNELS) {
        // SAFETY: any set but the plain one is chosen only after `avx2::kernels` has found these features.
        return unsafe { avx2::run(work) };
    }
    work()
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
