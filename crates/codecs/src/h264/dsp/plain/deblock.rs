//! The deblocking filter (H.264 8.7.2.3 and 8.7.2.4). `p` is the side before an edge and `q` the side after it, each
//! from the edge outwards.

use crate::h264::dsp::operands::{Edge, Filter, Strengths};
use std::array::from_fn;

impl Filter {
    /// Whether the step at an edge is small enough to be an artefact.
    #[inline(always)]
    fn applies(self, p: &[i16], q: &[i16]) -> bool {
        (p[0].abs_diff(q[0]) < self.alpha) & (p[1].abs_diff(p[0]) < self.beta) & (q[1].abs_diff(q[0]) < self.beta)
    }
}

#[inline(always)]
fn side<const LENGTH: usize>(samples: &[u8], at: impl Fn(usize) -> usize) -> [i16; LENGTH] {
    from_fn(|distance| samples[at(distance)].into())
}

/// Draws the two nearest samples together.
#[inline(always)]
fn narrow(p: &[i16], q: &[i16], clip: i16) -> [u8; 2] {
    let delta = ((4 * (q[0] - p[0]) + p[1] - q[1] + 4) >> 3).max(-clip).min(clip);
    [p[0] + delta, q[0] - delta].map(|sample| sample.clamp(0, 255) as u8)
}

/// The nearest sample of one side, at strength 4, where that side is not flat.
#[inline(always)]
fn three_taps(own: &[i16], other: &[i16]) -> u8 {
    ((2 * own[1] + own[0] + other[1] + 2) >> 2) as u8
}

/// One line of luma across an edge. `at` is the first sample after it, and `step` leads away from it.
#[inline(always)]
pub fn filter_luma_line(samples: &mut [u8], at: usize, step: usize, strength: u8, filter: Filter) {
    let place =
        |side: usize, distance: usize| if side == 0 { at - (distance + 1) * step } else { at + distance * step };
    let sides: [[i16; 4]; 2] =
        [side(samples, |distance| place(0, distance)), side(samples, |distance| place(1, distance))];
    let [p, q] = &sides;
    if strength == 0 || !filter.applies(p, q) {
        return;
    }
    let is_flat = sides.map(|side| side[2].abs_diff(side[0]) < filter.beta);
    if strength < 4 {
        let clip = i16::from(filter.clips[usize::from(strength)]);
        let nearest = narrow(p, q, clip + i16::from(is_flat[0]) + i16::from(is_flat[1]));
        for (index, own) in sides.iter().enumerate() {
            samples[place(index, 0)] = nearest[index];
            if is_flat[index] {
                let delta = (own[2] + ((p[0] + q[0] + 1) >> 1) - 2 * own[1]) >> 1;
                samples[place(index, 1)] = (own[1] + delta.max(-clip).min(clip)) as u8;
            }
        }
        return;
    }
    for (index, own) in sides.iter().enumerate() {
        let other = &sides[1 - index];
        if is_flat[index] && p[0].abs_diff(q[0]) < filter.alpha / 4 + 2 {
            let inner = own[1] + own[0] + other[0];
            samples[place(index, 0)] = ((own[2] + 2 * inner + other[1] + 4) >> 3) as u8;
            samples[place(index, 1)] = ((own[2] + inner + 2) >> 2) as u8;
            samples[place(index, 2)] = ((2 * own[3] + 3 * own[2] + inner + 4) >> 3) as u8;
        } else {
            samples[place(index, 0)] = three_taps(own, other);
        }
    }
}

#[inline(always)]
pub fn filter_chroma_line(samples: &mut [u8], at: usize, step: usize, strength: u8, filter: Filter) {
    let p: [i16; 2] = side(samples, |distance| at - (distance + 1) * step);
    let q: [i16; 2] = side(samples, |distance| at + distance * step);
    if strength > 0 && filter.applies(&p, &q) {
        let nearest = match filter.clips.get(usize::from(strength)) {
            Some(&clip) => narrow(&p, &q, i16::from(clip) + 1),
            None => [three_taps(&p, &q), three_taps(&q, &p)],
        };
        samples[at - step] = nearest[0];
        samples[at] = nearest[1];
    }
}

pub fn luma<const VERTICAL: bool>(samples: &mut [u8], edge: Edge, strengths: Strengths, filter: Filter) {
    let (along, across) = if VERTICAL { (edge.stride, 1) } else { (1, edge.stride) };
    for line in (0..16).filter(|line| strengths.of(line / 4) > 0) {
        filter_luma_line(samples, edge.origin + line * along, across, strengths.of(line / 4), filter);
    }
}

pub fn chroma<const VERTICAL: bool>(samples: &mut [u8], edge: Edge, strengths: Strengths, filters: &[Filter; 2]) {
    let (along, across) = if VERTICAL { (edge.stride, 2) } else { (2, edge.stride) };
    for line in (0..8).filter(|line| strengths.of(line / 2) > 0) {
        for (component, &filter) in filters.iter().enumerate() {
            filter_chroma_line(samples, edge.origin + line * along + component, across, strengths.of(line / 2), filter);
        }
    }
}
