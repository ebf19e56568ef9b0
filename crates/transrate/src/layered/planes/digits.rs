//! A macroblock's digits in one plane, and the sums that they add up to.

use super::samples::Samples;
use super::transform::{BLOCKS, Blocks, NO_COEFFICIENTS, add_inverse};
use codecs::bits::ones;

/// The raster position of each place in the zigzag scan.
pub const SCAN: [u8; 64] = [
    0, 1, 8, 16, 9, 2, 3, 10, 17, 24, 32, 25, 18, 11, 4, 5, 12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6, 7, 14, 21,
    28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54,
    47, 55, 62, 63,
];

/// Four make an octave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Plane(pub u8);

impl Plane {
    pub const HIGHEST: Self = Self(43);

    /// In eighths of a sample.
    #[inline(always)]
    pub fn amplitude(self) -> i16 {
        (([16, 19, 23, 27][usize::from(self.0 % 4)] << (self.0 / 4)) / 2) as i16
    }

    /// In squared samples.
    pub fn squared_amplitude(self) -> f32 {
        (f32::from(self.amplitude()) / 8.0).powi(2)
    }
}

/// For each block, a bit for each place in the scan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digits {
    pub nonzero: [u64; BLOCKS],
    pub negative: [u64; BLOCKS],
}

impl Digits {
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.nonzero.iter().map(|bits| bits.count_ones() as usize).sum()
    }
    #[inline(always)]
    pub fn add_to(&self, amplitude: i16, coefficients: &mut Blocks) {
        for (index, block) in coefficients.iter_mut().enumerate() {
            for place in ones(self.nonzero[index]) {
                let coefficient = &mut block[usize::from(SCAN[place % 64]) % 64];
                let value = if self.negative[index] >> place & 1 == 1 { -amplitude } else { amplitude };
                *coefficient = coefficient.wrapping_add(value);
            }
        }
    }
}

/// The coefficients of those macroblocks that have any.
pub struct Sums(Vec<Option<Box<Blocks>>>);

impl Sums {
    pub fn new(macroblocks: usize) -> Self {
        Self(vec![None; macroblocks])
    }

    #[inline(always)]
    pub fn add(&mut self, address: usize, plane: Plane, digits: &Digits) {
        digits.add_to(plane.amplitude(), self.0[address].get_or_insert_with(|| Box::new(NO_COEFFICIENTS)));
    }

    pub fn has(&self, address: usize) -> bool {
        self.0[address].is_some()
    }

    /// Adds a macroblock's inverse transform to samples in sixteenths.
    #[inline(always)]
    pub fn rebuild(&self, address: usize, sixteenths: &mut Samples) {
        let Some(coefficients) = &self.0[address] else { return };
        for (index, block) in coefficients.iter().enumerate() {
            if block.iter().fold(0, |any, own| any | own) != 0 {
                add_inverse(block, index, sixteenths);
            }
        }
    }
}
