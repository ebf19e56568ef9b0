//! Sums of squared differences, two cells at a time.

use super::lanes::Vector;
use crate::hevc::dsp::operands::{Area, Extent};
use crate::picture::Sample;

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn errors<S: Sample>(a: Area<S>, b: Area<S>, extent: Extent, cell_height: usize, sums: &mut [u32]) {
    assert!(extent.width.is_multiple_of(8));
    assert!(extent.span(a.stride) <= a.samples.len() && extent.span(b.stride) <= b.samples.len());
    // SAFETY: both areas have the extent.
    unsafe {
        match cell_height {
            4 => cells::<S, 4>(a, b, extent, sums),
            _ => cells::<S, 8>(a, b, extent, sums),
        }
    }
}

/// # Safety
/// Both areas must have the extent.
#[inline(always)]
unsafe fn cells<S: Sample, const HEIGHT: usize>(a: Area<S>, b: Area<S>, extent: Extent, sums: &mut [u32]) {
    for row in 0..extent.height / HEIGHT {
        let own = &mut sums[8 * row..][..extent.width / 8];
        for (pair, own) in own.chunks_mut(2).enumerate() {
            let mut sum = Vector::splat(0);
            for y in row * HEIGHT..(row + 1) * HEIGHT {
                // SAFETY: the caller's promise.
                let difference = unsafe {
                    let a = a.samples.as_ptr().add(y * a.stride + 16 * pair);
                    let b = b.samples.as_ptr().add(y * b.stride + 16 * pair);
                    match own.len() {
                        2 => Vector::load(a).sub(Vector::load(b)),
                        _ => Vector::load_halves(a, a).sub(Vector::load_halves(b, b)),
                    }
                };
                sum = sum.add_doubles(difference.dot_words(difference));
            }
            let totals = sum.sum_each_half().doubles();
            own[0] = totals[0] as u32;
            if let Some(second) = own.get_mut(1) {
                *second = totals[4] as u32;
            }
        }
    }
}
