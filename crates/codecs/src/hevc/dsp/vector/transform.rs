//! The transforms as products of matrices, cut down to the frequencies that are wanted or there.

use super::lanes::Vector;
use super::samples::{read, write};
use crate::hevc::dsp::basis::Basis;
use crate::hevc::dsp::operands::{Extent, Spectrum, Tile};
use crate::picture::Sample;
use std::mem::MaybeUninit;

/// A matrix of up to 32x32 words, by its first word and the words from one row to the next.
#[derive(Clone, Copy)]
struct Rows<P> {
    start: P,
    stride: usize,
}

/// Multiplies `left` by `right`, which is laid out as a `Spectrum`, over `terms` terms. It works out whole tiles of 8
/// columns and 4 rows, and an even number of terms. With `PAIRS_ROWS`, the product is laid out as a `Spectrum` too.
///
/// # Safety
/// All three must have those parts.
#[inline(always)]
unsafe fn multiply<const PAIRS_ROWS: bool>(
    left: Rows<*const i16>,
    right: *const i16,
    terms: usize,
    shift: u32,
    product: Rows<*mut i16>,
    extent: Extent,
) {
    let rounding = Vector::splat_double(1 << (shift - 1));
    for y in (0..extent.height).step_by(4) {
        for x in (0..extent.width).step_by(8) {
            let mut sums = [rounding; 4];
            for term in (0..terms).step_by(2) {
                // SAFETY: the caller's promise.
                unsafe {
                    let pairs = Vector::load(right.add(32 * term + 2 * x));
                    for (row, sum) in sums.iter_mut().enumerate() {
                        let factors = Vector::splat_double(read(left.start.add((y + row) * left.stride + term)));
                        *sum = sum.add_doubles(pairs.dot_words(factors));
                    }
                }
            }
            for row in [0, 2] {
                let upper = sums[row].shr_doubles(shift);
                let lower = sums[row + 1].shr_doubles(shift);
                // SAFETY: the caller's promise.
                unsafe {
                    let start = product.start.add((y + row) * product.stride);
                    if PAIRS_ROWS {
                        let zipped = upper.and(Vector::splat_double(0xFFFF)).or(lower.shl_doubles(16));
                        zipped.store_words(start.add(2 * x));
                    } else {
                        let [upper, lower] = upper.pack_in_order(lower).halves();
                        write(start.add(x), upper);
                        write(start.add(product.stride + x), lower);
                    }
                }
            }
        }
    }
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn inverse<S: Sample>(coefficients: &Spectrum, extent: Extent, basis: &Basis, residual: &mut Tile) {
    let size = basis.size();
    assert!(extent.width <= size && extent.height <= size && size <= 32);
    let mut between = MaybeUninit::<Tile>::uninit();
    let between = between.as_mut_ptr().cast::<i16>();
    // SAFETY: each matrix has 32x32 words, and the second product reads only what the first wrote. A row of 4 spills into
    // the next, which is written after it.
    unsafe {
        multiply::<false>(
            Rows { start: basis.by_position.0.as_ptr(), stride: 32 },
            coefficients.0.as_ptr(),
            extent.height,
            7,
            Rows { start: between, stride: 32 },
            Extent { width: extent.width, height: size },
        );
        multiply::<false>(
            Rows { start: between, stride: 32 },
            basis.paired_by_frequency.0.as_ptr(),
            extent.width,
            20 - S::BITS,
            Rows { start: residual.0.as_mut_ptr(), stride: size },
            Extent { width: size, height: size },
        );
    }
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn forward<S: Sample>(residual: &Tile, basis: &Basis, kept_side: usize, coefficients: &mut Tile) {
    let size = basis.size();
    let kept_side = kept_side.min(size);
    assert!(size <= 32);
    let mut between = MaybeUninit::<Spectrum>::uninit();
    let between = between.as_mut_ptr().cast::<i16>();
    // SAFETY: each matrix has 32x32 words, and the second product reads only what the first wrote.
    unsafe {
        multiply::<true>(
            Rows { start: residual.0.as_ptr(), stride: size },
            basis.paired_by_position.0.as_ptr(),
            size,
            u32::from(basis.log2_size) + S::BITS - 9,
            Rows { start: between, stride: 32 },
            Extent { width: kept_side, height: size },
        );
        multiply::<false>(
            Rows { start: basis.by_frequency.0.as_ptr(), stride: 32 },
            between,
            size,
            u32::from(basis.log2_size) + 6,
            Rows { start: coefficients.0.as_mut_ptr(), stride: 32 },
            Extent { width: kept_side, height: kept_side },
        );
    }
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn transpose(from: &Tile, size: usize, to: &mut Tile) {
    assert!(matches!(size, 8 | 16 | 32));
    for x in (0..size).step_by(8) {
        for y in (0..size).step_by(16) {
            let mut rows = [Vector::splat(0); 8];
            // SAFETY: both tiles have a square of that side. The second half of a side of 8 is read, and not used.
            unsafe {
                for (row, own) in rows.iter_mut().enumerate() {
                    let start = from.0.as_ptr().add((y + row) * size + x);
                    *own = Vector::load_halves(start, start.add(8 * size));
                }
                for (column, own) in Vector::transposed(rows).into_iter().enumerate() {
                    let start = to.0.as_mut_ptr().add((x + column) * size + y);
                    if size == 8 { write(start, own.halves()[0]) } else { own.store_words(start) }
                }
            }
        }
    }
}
