//! Transforms and errors.

use crate::h264::dsp::blocks::{Coefficients, Pixels};
use crate::h264::dsp::butterflies::{Lanes, forward_4, forward_8, inverse_4, inverse_8};
use crate::h264::dsp::operands::Threshold;
use std::array::from_fn;

impl Lanes for i16 {
    fn add(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    fn sub(self, other: Self) -> Self {
        self.wrapping_sub(other)
    }

    fn half(self) -> Self {
        self >> 1
    }

    fn quarter(self) -> Self {
        self >> 2
    }
}

/// One of the blocks side by side in some rows.
#[derive(Clone, Copy)]
struct Block<const SIZE: usize> {
    top: usize,
    index: usize,
}

impl<const SIZE: usize> Block<SIZE> {
    fn slot(self, row: usize, column: usize) -> usize {
        16 * (self.top + row) + SIZE * self.index + column
    }

    /// Its `x`th column in `Pixels`.
    fn column(self, x: usize) -> usize {
        if self.top < Pixels::CHROMA_ROW { SIZE * self.index + x } else { self.index / 2 * 8 + 2 * x + self.index % 2 }
    }

    fn inverse(
        self,
        coefficients: &mut Coefficients,
        onto: &mut Pixels,
        transform: impl Fn([i16; SIZE]) -> [i16; SIZE],
    ) {
        let rows: [[i16; SIZE]; SIZE] = from_fn(|y| from_fn(|x| std::mem::take(&mut coefficients.0[self.slot(x, y)])));
        if rows == [[0; SIZE]; SIZE] {
            return;
        }
        let rows = rows.map(&transform);
        for x in 0..SIZE {
            for (y, residual) in transform(rows.map(|row| row[x])).into_iter().enumerate() {
                let sample = &mut onto.0[self.top + y][self.column(x)];
                *sample = (i32::from(*sample) + ((i32::from(residual) + 32) >> 6)).clamp(0, 255) as u8;
            }
        }
    }

    fn forward(
        self,
        [source, prediction]: [&Pixels; 2],
        into: &mut Coefficients,
        threshold: Threshold,
        transform: impl Fn([i16; SIZE]) -> [i16; SIZE],
    ) -> u64 {
        let difference = |x: usize, y: usize| i16::from(source.0[y][x]) - i16::from(prediction.0[y][x]);
        let columns: [[i16; SIZE]; SIZE] =
            from_fn(|x| transform(from_fn(|y| difference(self.column(x), self.top + y))));
        let mut significant = 0;
        for y in 0..SIZE {
            for (x, value) in transform(columns.map(|column| column[y])).into_iter().enumerate() {
                let slot = self.slot(x, y);
                let limit = (u32::from(threshold.steps[slot % 128]) * u32::from(threshold.factor)) >> 16;
                into.0[slot] = value;
                significant |= u64::from(u32::from(value.unsigned_abs()) > limit) << (SIZE * x + y);
            }
        }
        significant
    }
}

pub fn inverse_4x4(coefficients: &mut Coefficients, onto: &mut Pixels, strip: usize) {
    (0..4).for_each(|index| Block { top: 4 * strip, index }.inverse(coefficients, onto, inverse_4));
}

pub fn inverse_8x8(coefficients: &mut Coefficients, onto: &mut Pixels, half: usize) {
    (0..2).for_each(|index| Block { top: 8 * half, index }.inverse(coefficients, onto, inverse_8));
}

pub fn forward_4x4(
    source: &Pixels,
    prediction: &Pixels,
    strip: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u16; 4] {
    from_fn(|index| Block { top: 4 * strip, index }.forward([source, prediction], into, threshold, forward_4) as u16)
}

pub fn forward_8x8(
    source: &Pixels,
    prediction: &Pixels,
    half: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u64; 2] {
    from_fn(|index| Block { top: 8 * half, index }.forward([source, prediction], into, threshold, forward_8))
}

fn error(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum()
}

pub fn luma_errors(a: &Pixels, b: &Pixels) -> [u32; 4] {
    from_fn(|quarter| {
        let left = quarter % 2 * 8;
        let top = quarter / 2 * 8;
        (top..top + 8).map(|y| error(&a.0[y][left..left + 8], &b.0[y][left..left + 8])).sum()
    })
}

pub fn chroma_error(a: &Pixels, b: &Pixels) -> u32 {
    error(a.0[Pixels::CHROMA_ROW..].as_flattened(), b.0[Pixels::CHROMA_ROW..].as_flattened())
}

pub fn block_error(a: &Pixels, b: &Pixels, block: usize, is_8x8: bool) -> u32 {
    let size = if is_8x8 { 8 } else { 4 };
    let left = block % 4 * 4;
    let top = block / 4 * 4;
    (top..top + size).map(|y| error(&a.0[y][left..left + size], &b.0[y][left..left + size])).sum()
}
