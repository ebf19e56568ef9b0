//! What an error is worth in each 8x8 samples of a CTB, and the QP that goes with it. Such cells lie in rows of eight.

use crate::engine::rough_log2;
use crate::hevc::picture::{Picture, Square};

/// The quantiser's step over the plan's, in intra and in inter units.
const INTRA_SCALE: f32 = 1.4;
const INTER_SCALE: f32 = 1.6;
/// Chroma's weight at fine steps, and how many times that it gains by the coarsest.
const LEAST_CHROMA_WEIGHT: f32 = 2.0;
const CHROMA_WEIGHT_GAIN: f32 = 1.5;

/// The squared error that a bit is worth, over the square of the step.
const LAMBDA: f32 = 0.2;

/// A set of a CTB's cells.
pub type CellMask = u64;

/// The first cell of a square that lies within a CTB.
#[inline(always)]
pub fn first_cell(square: Square) -> usize {
    usize::from(square.y / 8 % 8 * 8 + square.x / 8 % 8)
}

#[inline(always)]
pub fn mask(square: Square) -> CellMask {
    const AT_ORIGIN: [CellMask; 5] = [1, 1, 0x0303, 0x0F0F_0F0F, u64::MAX];
    AT_ORIGIN[usize::from(square.log2_size - 2)] << first_cell(square)
}

#[inline(always)]
pub fn count(square: Square) -> u32 {
    1 << (2 * square.log2_size.saturating_sub(3))
}

/// The sum over a square's cells of what `value` makes of each one's items.
#[inline(always)]
pub fn sum<A: Copy, B: Copy>(square: Square, a: &[A; 64], b: &[B; 64], value: impl Fn(A, B) -> f32) -> f32 {
    #[inline(always)]
    fn rows<const N: usize, A: Copy, B: Copy>(a: &[A], b: &[B], value: impl Fn(A, B) -> f32) -> f32 {
        let mut sums = [0.0; N];
        for row in 0..N {
            for ((sum, &a), &b) in sums.iter_mut().zip(&a[8 * row..][..N]).zip(&b[8 * row..][..N]) {
                *sum += value(a, b);
            }
        }
        sums.iter().sum()
    }
    let first = first_cell(square);
    match square.log2_size {
        ..=3 => value(a[first], b[first]),
        4 => rows::<2, A, B>(&a[first..], &b[first..], value),
        5 => rows::<4, A, B>(&a[first..], &b[first..], value),
        _ => rows::<8, A, B>(a, b, value),
    }
}

/// What a cell's error will cost, once a residual has mended what is worth mending. Past the knee, each doubling of the
/// error takes as many bits again.
#[inline(always)]
pub fn mended(error_bits: f32) -> f32 {
    const KNEE: f32 = 16.0;
    const SLOPE: f32 = 0.7 * KNEE;
    let below = if error_bits < KNEE { error_bits } else { KNEE };
    let above = if error_bits > KNEE { error_bits } else { KNEE };
    below + SLOPE * (rough_log2(above) - rough_log2(KNEE))
}

/// The ideal quantiser step under a flat matrix, for samples of 8 bits.
#[derive(Clone, Copy)]
pub struct Step(pub f32);

impl Step {
    /// The bits that a unit of squared error is worth.
    #[inline(always)]
    pub fn worth(self) -> f32 {
        1.0 / (LAMBDA * self.0 * self.0)
    }

    /// Not yet a whole number, nor within the range of QPs.
    #[inline(always)]
    pub fn ideal_qp(self, is_intra: bool) -> f32 {
        4.0 + 6.0 * rough_log2(self.0 * if is_intra { INTRA_SCALE } else { INTER_SCALE })
    }

    /// How many times an error in chroma counts. A sample of it covers four of luma, and a tint lasts until it is mended.
    /// From a QP of 30, chroma's falls up to 6 under luma's (H.265 table 8-10), and the price of a bit must follow that.
    #[inline(always)]
    pub fn chroma_weight(self) -> f32 {
        let lag = ((self.ideal_qp(false) - 29.0) / 14.0).clamp(0.0, 1.0);
        LEAST_CHROMA_WEIGHT * (1.0 + CHROMA_WEIGHT_GAIN * lag)
    }

    /// In eighths of an octave, from 1.
    #[inline(always)]
    pub fn grade(self) -> u8 {
        (self.0.to_bits() >> 20).saturating_sub(1f32.to_bits() >> 20).min(u8::MAX.into()) as u8
    }
}

/// The bits that a unit of squared error is worth, in each cell of a CTB.
pub struct Worths {
    pub luma: [f32; 64],
    pub chroma: [f32; 64],
    /// For errors of 10 bits, which are 16 times as large.
    scale: f32,
}

impl Worths {
    pub fn new(picture: &Picture) -> Self {
        Self { luma: [0.0; 64], chroma: [0.0; 64], scale: 1.0 / (1 << (2 * (picture.sps().depth.bits() - 8))) as f32 }
    }

    #[inline(always)]
    pub fn set_macroblock(&mut self, first_cell: usize, step: Step) {
        let worth = step.worth() * self.scale;
        let chroma_worth = worth * step.chroma_weight();
        for cell in [0, 1, 8, 9].map(|offset| (first_cell + offset) % 64) {
            self.luma[cell] = worth;
            self.chroma[cell] = chroma_worth;
        }
    }

    pub fn raise(&mut self, cell: usize, factor: f32) {
        self.luma[cell] *= factor;
        self.chroma[cell] *= factor;
    }

    /// Over a square, in luma and in chroma.
    pub fn mean(&self, square: Square) -> Worth {
        let share = 1.0 / count(square) as f32;
        Worth {
            luma: share * sum(square, &self.luma, &self.chroma, |luma, _| luma),
            chroma: share * sum(square, &self.luma, &self.chroma, |_, chroma| chroma),
        }
    }

    #[inline(always)]
    pub fn step(&self, square: Square) -> Step {
        Step((self.scale / (LAMBDA * self.mean(square).luma)).sqrt())
    }
}

#[derive(Clone, Copy)]
pub struct Worth {
    pub luma: f32,
    pub chroma: f32,
}
