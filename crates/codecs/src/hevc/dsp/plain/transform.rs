//! The transforms as products of matrices (H.265 8.6.4.2).

use crate::hevc::dsp::basis::Basis;
use crate::hevc::dsp::operands::{Extent, Spectrum, Tile};
use crate::picture::Sample;

/// The rounded sum of so many products, shifted down and kept within 16 bits.
fn sum(terms: usize, shift: u32, factors: impl Fn(usize) -> [i16; 2]) -> i16 {
    let sum: i32 = (0..terms).map(factors).map(|[a, b]| i32::from(a) * i32::from(b)).sum();
    ((sum + (1 << (shift - 1))) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

pub fn inverse<S: Sample>(coefficients: &Spectrum, extent: Extent, basis: &Basis, residual: &mut Tile) {
    let size = basis.size();
    let by_position = basis.by_position.rows::<32>();
    for y in 0..size {
        let mut row = [0; 32];
        for (x, value) in row[..extent.width].iter_mut().enumerate() {
            *value = sum(extent.height, 7, |k| [by_position[y][k], coefficients.0[Spectrum::index(x, k)]]);
        }
        for (value, weights) in residual.0[y * size..][..size].iter_mut().zip(by_position) {
            *value = sum(extent.width, 20 - S::BITS, |k| [weights[k], row[k]]);
        }
    }
}

/// It undoes the scaling of `inverse`.
pub fn forward<S: Sample>(residual: &Tile, basis: &Basis, kept_side: usize, coefficients: &mut Tile) {
    let size = basis.size();
    let log2_size = u32::from(basis.log2_size);
    let by_frequency = &basis.by_frequency.rows::<32>()[..kept_side.min(size)];
    for (x, across) in by_frequency.iter().enumerate() {
        let mut column = [0; 32];
        for (value, row) in column.iter_mut().zip(residual.0.chunks(size)).take(size) {
            *value = sum(size, log2_size + S::BITS - 9, |k| [across[k], row[k]]);
        }
        for (y, down) in by_frequency.iter().enumerate() {
            coefficients.0[32 * y + x] = sum(size, log2_size + 6, |k| [down[k], column[k]]);
        }
    }
}

pub fn transpose(from: &Tile, size: usize, to: &mut Tile) {
    for (y, row) in to.0.chunks_mut(size).take(size).enumerate() {
        row.iter_mut().enumerate().for_each(|(x, value)| *value = from.0[x * size + y]);
    }
}
