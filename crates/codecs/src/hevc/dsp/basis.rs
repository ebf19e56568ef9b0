//! The matrices of the transforms (H.265 8.6.4.2), in the layouts that the kernels read.

use super::operands::{Spectrum, Tile};

/// The magnitudes of the 32-point matrix, by angle in steps of π/64.
#[rustfmt::skip]
const COSINES: [i16; 33] = [
    64, 90, 90, 90, 89, 88, 87, 85, 83, 82, 80, 78, 75, 73, 70, 67, 64, 61, 57, 54, 50, 46, 43, 38, 36, 31, 25, 22, 18, 13, 9, 4, 0,
];
const SINES: [[i16; 4]; 4] = [[29, 55, 74, 84], [74, 74, 0, -74], [84, -29, -74, 55], [55, -84, 74, -29]];

pub struct Basis {
    pub log2_size: u8,
    /// A row of 32 for each frequency, and the same with a row for each position.
    pub by_frequency: Tile,
    pub by_position: Tile,
    pub paired_by_frequency: Spectrum,
    pub paired_by_position: Spectrum,
}

impl Basis {
    #[inline(always)]
    pub fn cosine(log2_size: u8) -> &'static Self {
        static ALL: [Basis; 4] =
            [Basis::new(2, false), Basis::new(3, false), Basis::new(4, false), Basis::new(5, false)];
        &ALL[usize::from(log2_size - 2)]
    }

    /// For luma's 4x4 intra blocks.
    #[inline(always)]
    pub fn sine() -> &'static Self {
        static SINE: Basis = Basis::new(2, true);
        &SINE
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        1 << self.log2_size
    }

    const fn new(log2_size: u8, is_sine: bool) -> Self {
        let mut basis = Self {
            log2_size,
            by_frequency: Tile::ZERO,
            by_position: Tile::ZERO,
            paired_by_frequency: Spectrum::ZERO,
            paired_by_position: Spectrum::ZERO,
        };
        let mut index = 0;
        while index < 1 << (2 * log2_size) {
            let frequency = index >> log2_size;
            let position = index % (1 << log2_size);
            let angle = (2 * position + 1) * (frequency << (5 - log2_size)) % 128;
            let value = match angle {
                _ if is_sine => SINES[frequency][position],
                0..=32 => COSINES[angle],
                33..=64 => -COSINES[64 - angle],
                65..=96 => -COSINES[angle - 64],
                _ => COSINES[128 - angle],
            };
            basis.by_frequency.0[32 * frequency + position] = value;
            basis.by_position.0[32 * position + frequency] = value;
            basis.paired_by_frequency.0[Spectrum::index(position, frequency)] = value;
            basis.paired_by_position.0[Spectrum::index(frequency, position)] = value;
            index += 1;
        }
        basis
    }
}
