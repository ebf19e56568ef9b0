//! The 8x8 cosine transform. Only the inverse need be the same at both ends, so only that is in integers.

use super::samples::Samples;
use std::array::from_fn;
use std::hint::black_box;

/// A macroblock has four blocks of luma in raster order, then one of Cb and one of Cr.
pub const BLOCKS: usize = 6;
pub const LUMA_BLOCKS: usize = 4;

/// Coefficients in raster order, and in eighths of a sample.
pub type Block = [i16; 64];
pub type Blocks = [Block; BLOCKS];

pub const NO_COEFFICIENTS: Blocks = [[0; 64]; BLOCKS];

/// An orthonormal basis times 256, by frequency and then by place.
const BASIS: [[i32; 8]; 8] = [
    [91, 91, 91, 91, 91, 91, 91, 91],
    [126, 106, 71, 25, -25, -71, -106, -126],
    [118, 49, -49, -118, -118, -49, 49, 118],
    [106, -25, -126, -71, 71, 126, 25, -106],
    [91, -91, -91, 91, 91, -91, -91, 91],
    [71, -126, 25, 106, -106, -25, 126, -71],
    [49, -118, 118, -49, -49, 118, -118, 49],
    [25, -71, 106, -126, 126, -106, 71, -25],
];

/// By place and then by frequency, with the lengths of the rounded basis set right. Used twice, it turns halves of a sample
/// into eighths.
const ANALYSIS: [[f32; 8]; 8] = {
    const LENGTHS: [f32; 8] = [257.39, 256.12, 255.54, 256.12, 257.39, 256.12, 255.54, 256.12];
    let mut rows = [[0.0; 8]; 8];
    let mut at = 0;
    while at < 64 {
        rows[at / 8][at % 8] = 2.0 * BASIS[at % 8][at / 8] as f32 / LENGTHS[at % 8];
        at += 1;
    }
    rows
};

/// Where a block's samples are in each of its rows.
#[inline(always)]
fn column(block: usize, x: usize) -> usize {
    if block < LUMA_BLOCKS { 8 * (block % 2) + x } else { block % 2 + 2 * x }
}

/// Transforms each column of eight rows. The basis is even or odd about its middle, which halves the work.
#[inline(always)]
fn columns(rows: &[[i16; 16]; 8]) -> [[f32; 16]; 8] {
    let mut transformed = [[0.0; 16]; 8];
    for x in 0..16 {
        let sums: [f32; 4] = from_fn(|y| f32::from(rows[y][x]) + f32::from(rows[7 - y][x]));
        let differences: [f32; 4] = from_fn(|y| f32::from(rows[y][x]) - f32::from(rows[7 - y][x]));
        for (frequency, row) in transformed.iter_mut().enumerate() {
            let term = |y: usize| ANALYSIS[y][frequency] * if frequency % 2 == 0 { sums[y] } else { differences[y] };
            row[x] = (term(0) + term(1)) + (term(2) + term(3));
        }
    }
    transformed
}

/// From halves of a sample.
#[inline(always)]
pub fn forward(halves: &Samples, blocks: &mut Blocks) {
    /// Adding it leaves the nearest whole number in the low bits, with no conversion that would have to saturate.
    const ROUNDING: f32 = 12_582_912.0;
    // What the optimiser can see through, it vectorises across rows, at three times the cost.
    let analysis = black_box(&ANALYSIS);
    for (pair, rows) in halves.as_chunks().0.iter().enumerate() {
        let transformed = columns(rows);
        for block in [2 * pair, 2 * pair + 1] {
            for (row, coefficients) in transformed.iter().zip(blocks[block].as_chunks_mut::<8>().0) {
                let row = black_box(row);
                let mut sums = [0.0; 8];
                for (x, weights) in analysis.iter().enumerate() {
                    let value = row[column(block, x) % 16];
                    sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += value * weight);
                }
                *coefficients = sums.map(|sum: f32| (sum + ROUNDING).to_bits() as i16);
            }
        }
    }
}

/// Adds a block's inverse transform to its macroblock's samples, in sixteenths.
#[inline(always)]
pub fn add_inverse(coefficients: &Block, block: usize, sixteenths: &mut Samples) {
    let basis = black_box(&BASIS);
    let mut sums = [[0i32; 8]; 8];
    for (row, vertical) in coefficients.as_chunks::<8>().0.iter().zip(basis).filter(|(row, _)| **row != [0; 8]) {
        let mut across = [16i32; 8];
        for (&coefficient, horizontal) in row.iter().zip(basis) {
            for (sum, weight) in across.iter_mut().zip(horizontal) {
                *sum = sum.wrapping_add(weight.wrapping_mul(coefficient.into()));
            }
        }
        for (sums, weight) in sums.iter_mut().zip(vertical) {
            for (sum, value) in sums.iter_mut().zip(across) {
                *sum = sum.wrapping_add(weight.wrapping_mul(value >> 5));
            }
        }
    }
    let mut values = [0; 64];
    for (value, sum) in values.iter_mut().zip(sums.as_flattened()) {
        *value = (sum.wrapping_add(512) >> 10).clamp(-0x3000, 0x3000) as i16;
    }
    for (row, values) in sixteenths[block / 2 * 8..].iter_mut().zip(values.as_chunks::<8>().0) {
        if block < LUMA_BLOCKS {
            let own = &mut row.as_chunks_mut::<8>().0[block % 2];
            *own = from_fn(|x| own[x].wrapping_add(values[x]));
        } else {
            let pairs = row.as_chunks_mut::<2>().0.iter_mut().zip(values);
            pairs.for_each(|(pair, value)| pair[block % 2] = pair[block % 2].wrapping_add(*value));
        }
    }
}
