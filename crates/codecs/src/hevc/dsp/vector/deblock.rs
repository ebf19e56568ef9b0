//! The luma deblocking filter, on two edges at once: one in each half of a vector, with a word for each line across it.

use super::lanes::Vector;
use crate::hevc::dsp::operands::{AreaMut, LumaEdge};
use crate::picture::Sample;

/// In each four words, these put the first, or the last, in place of all.
const FIRST_LINE: [u8; 16] = [0, 1, 0, 1, 0, 1, 0, 1, 8, 9, 8, 9, 8, 9, 8, 9];
const LAST_LINE: [u8; 16] = [6, 7, 6, 7, 6, 7, 6, 7, 14, 15, 14, 15, 14, 15, 14, 15];
/// Of a `LumaEdge` in memory: its beta for all lines, and each half's tc for its own.
const BETAS: [u8; 16] = [0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1];
const TCS: [u8; 16] = [2, 3, 2, 3, 2, 3, 2, 3, 4, 5, 4, 5, 4, 5, 4, 5];

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn filter<S: Sample, const IS_VERTICAL: bool>(plane: AreaMut<S>, edges: &[LumaEdge]) {
    let stride = plane.stride;
    let before = if IS_VERTICAL { 4 } else { 4 * stride };
    let last_corner = plane.samples.len().checked_sub(7 * stride + 8);
    let samples = plane.samples.as_mut_ptr();
    for pair in edges.chunks(2) {
        // A lone edge is filtered in both halves, alike.
        let pair = [pair[0], pair[pair.len() - 1]];
        let corners = [(pair[0].at as usize).wrapping_sub(before), (pair[1].at as usize).wrapping_sub(before)];
        assert!(Some(corners[0].max(corners[1])) <= last_corner);
        let mut rows = [Vector::splat(0); 8];
        for (y, row) in rows.iter_mut().enumerate() {
            // SAFETY: the plane has 8x8 samples from each corner.
            *row = unsafe {
                Vector::load_halves(samples.add(corners[0] + y * stride), samples.add(corners[1] + y * stride))
            };
        }
        let mut lines = if IS_VERTICAL { Vector::transposed(rows) } else { rows };
        let limits = Vector::of_halves(limits(pair[0]), limits(pair[1]));
        if !filter_lines(&mut lines, limits.look_up(Vector::twice(BETAS)), limits.look_up(Vector::twice(TCS))) {
            continue;
        }
        let rows = if IS_VERTICAL { Vector::transposed(lines) } else { lines };
        for y in if IS_VERTICAL { 0..8 } else { 1..7 } {
            // SAFETY: as above.
            unsafe { rows[y].store_halves(samples.add(corners[0] + y * stride), samples.add(corners[1] + y * stride)) }
        }
    }
}

#[inline(always)]
fn limits(edge: LumaEdge) -> [u8; 16] {
    bytemuck::cast([edge.beta, edge.tc[0], edge.tc[1], 0, 0, 0, 0, 0])
}

#[inline(always)]
fn first_line(values: Vector) -> Vector {
    values.look_up(Vector::twice(FIRST_LINE))
}

#[inline(always)]
fn last_line(values: Vector) -> Vector {
    values.look_up(Vector::twice(LAST_LINE))
}

#[inline(always)]
fn within(value: Vector, limit: Vector) -> Vector {
    value.min(limit).max(Vector::splat(0).sub(limit))
}

/// `lines` are p3 to q3. Returns whether any may have changed. They are yet to be clipped.
#[inline(always)]
fn filter_lines(lines: &mut [Vector; 8], beta: Vector, tc: Vector) -> bool {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = *lines;
    let bend_p = p2.add(p0).sub(p1.shl(1)).abs();
    let bend_q = q2.add(q0).sub(q1.shl(1)).abs();
    let bend_before = first_line(bend_p).add(last_line(bend_p));
    let bend_after = first_line(bend_q).add(last_line(bend_q));
    let is_filtered = beta.exceeds(bend_before.add(bend_after)).and(tc.exceeds(Vector::splat(0)));
    if !is_filtered.any() {
        return false;
    }

    let step = q0.sub(p0).mul(Vector::splat(9)).sub(q1.sub(p1).mul(Vector::splat(3))).shr_rounding(4);
    let is_weak = is_filtered.and(tc.mul(Vector::splat(10)).exceeds(step.abs()));
    let step = within(step, tc).and(is_weak);
    let flatness = beta.add(beta.shr(1)).shr(3);
    let second_p = within(p2.add(p0).shr_rounding(1).sub(p1).add(step).shr(1), tc.shr(1));
    let second_q = within(q2.add(q0).shr_rounding(1).sub(q1).sub(step).shr(1), tc.shr(1));
    lines[2] = p1.add(second_p.and(is_weak).and(flatness.exceeds(bend_before)));
    lines[3] = p0.add(step);
    lines[4] = q0.sub(step);
    lines[5] = q1.add(second_q.and(is_weak).and(flatness.exceeds(bend_after)));

    let is_smooth = (beta.shr(2).exceeds(bend_p.add(bend_q).shl(1)))
        .and(beta.shr(3).exceeds(p3.sub(p0).abs().add(q3.sub(q0).abs())))
        .and(tc.mul(Vector::splat(5)).shr_rounding(1).exceeds(p0.sub(q0).abs()));
    let is_strong = is_filtered.and(first_line(is_smooth)).and(last_line(is_smooth));
    if is_strong.any() {
        let before = strongly_filtered([p0, p1, p2, p3], [q0, q1], tc);
        let after = strongly_filtered([q0, q1, q2, q3], [p0, p1], tc);
        for distance in 0..3 {
            lines[3 - distance] = is_strong.select(before[distance], lines[3 - distance]);
            lines[4 + distance] = is_strong.select(after[distance], lines[4 + distance]);
        }
    }
    true
}

/// Both sides count from the edge outwards.
#[inline(always)]
fn strongly_filtered(own: [Vector; 4], other: [Vector; 2], tc: Vector) -> [Vector; 3] {
    let inner = own[1].add(own[0]).add(other[0]);
    let four = inner.add(own[2]);
    let mut means = [
        four.add(inner).add(other[1]).shr_rounding(3),
        four.shr_rounding(2),
        four.add(own[3].add(own[2]).shl(1)).shr_rounding(3),
    ];
    for (mean, own) in means.iter_mut().zip(own) {
        *mean = own.add(within(mean.sub(own), tc.shl(1)));
    }
    means
}
