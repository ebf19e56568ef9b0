//! Sample adaptive offset, 16 samples at a time.

use super::lanes::Vector;
use crate::hevc::dsp::operands::{Area, AreaMut, EdgeTally, Extent, Offsets};
use crate::picture::Sample;

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn offset<S: Sample>(from: Area<S>, to: AreaMut<S>, extent: Extent, offsets: &Offsets) {
    let readable = Extent { width: extent.width.next_multiple_of(16) + 4, height: extent.height + 2 };
    assert!(extent.width.is_multiple_of(4) && offsets.neighbour <= Some(from.stride + 2));
    assert!(readable.span(from.stride) <= from.samples.len() && extent.span(to.stride) <= to.samples.len());

    // Even samples look their offsets up in the first eight bytes, and odd ones in the others.
    let mut table = [0; 16];
    for (own, [a, b, c, d]) in table.chunks_exact_mut(8).zip(offsets.values) {
        let values = if offsets.neighbour.is_some() { [a, b, 0, c, d] } else { [a, b, c, d, 0] };
        own[..5].copy_from_slice(bytemuck::cast_slice(&values));
    }
    let table = Vector::twice(table);
    let parts = Vector::splat_double(8 << 16);
    let first_bands = Vector::splat_double(i32::from(offsets.first_bands[0]) | i32::from(offsets.first_bands[1]) << 16);
    for y in 0..extent.height {
        for x in (0..extent.width).step_by(16) {
            // SAFETY: both areas have what was checked above.
            unsafe {
                let centre = from.samples.as_ptr().add((y + 1) * from.stride + x + 2);
                let samples = Vector::load(centre);
                let index = match offsets.neighbour {
                    Some(distance) => Vector::splat(2).add(edge_sign(centre, distance)),
                    None => samples.shr(S::BITS - 5).sub(first_bands).and(Vector::splat(31)).min(Vector::splat(4)),
                };
                let values = table.look_up(index.add(parts).shl(8)).shr(8);
                samples.add(values).store(to.samples.as_mut_ptr().add(y * to.stride + x), (extent.width - x).min(16));
            }
        }
    }
}

/// From -2 in a valley to 2 on a peak.
///
/// # Safety
/// 16 samples must be at `centre`, and as many at this distance on each side.
#[inline(always)]
unsafe fn edge_sign<S: Sample>(centre: *const S, distance: usize) -> Vector {
    // SAFETY: the caller's promise.
    let [before, samples, after] =
        unsafe { [Vector::load(centre.sub(distance)), Vector::load(centre), Vector::load(centre.add(distance))] };
    let lower = before.exceeds(samples).add(after.exceeds(samples));
    let higher = samples.exceeds(before).add(samples.exceeds(after));
    lower.sub(higher)
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn tally_edges<S: Sample>(
    own: Area<S>,
    aim: Area<S>,
    extent: Extent,
    row_spacing: usize,
    components: usize,
) -> [EdgeTally; 4] {
    let readable = Extent { width: extent.width + 4, height: extent.height + 2 };
    assert!(extent.width.is_multiple_of(16) && extent.width.max(extent.height) <= 64 && components <= 2);
    assert!(readable.span(own.stride) <= own.samples.len() && extent.span(aim.stride) <= aim.samples.len());
    let mut tallies = [EdgeTally::default(); 4];
    for (tally, distance) in tallies.iter_mut().zip(EdgeTally::neighbours(own.stride, components)) {
        let mut counts = [Vector::splat(0); 4];
        let mut sums = counts;
        for y in (0..extent.height).step_by(row_spacing) {
            for x in (0..extent.width).step_by(16) {
                // SAFETY: both areas have what was checked above.
                let [sign, error] = unsafe {
                    let centre = own.samples.as_ptr().add((y + 1) * own.stride + x + 2);
                    [
                        edge_sign(centre, distance),
                        Vector::load(aim.samples.as_ptr().add(y * aim.stride + x)).sub(Vector::load(centre)),
                    ]
                };
                let error =
                    error.min(Vector::splat(EdgeTally::GREATEST_ERROR)).max(Vector::splat(-EdgeTally::GREATEST_ERROR));
                for (category, wanted) in [-2, -1, 1, 2].into_iter().enumerate() {
                    let is_of_it = sign.equals(Vector::splat(wanted));
                    counts[category] = counts[category].sub(is_of_it);
                    sums[category] = sums[category].add(error.and(is_of_it));
                }
            }
        }
        for (parity, picker) in [1, 1 << 16].into_iter().enumerate() {
            for category in 0..4 {
                tally.counts[parity][category] = total(counts[category].dot_words(Vector::splat_double(picker)));
                tally.sums[parity][category] = total(sums[category].dot_words(Vector::splat_double(picker)));
            }
        }
    }
    tallies
}

#[inline(always)]
fn total(doubles: Vector) -> i32 {
    let sums = doubles.sum_each_half().doubles();
    sums[0] + sums[4]
}
