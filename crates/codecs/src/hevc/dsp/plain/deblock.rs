//! The deblocking filter's decisions and samples (H.265 8.7.2.5.3 to 8.7.2.5.8).

use crate::hevc::dsp::operands::{AreaMut, Direction, LumaEdge};
use crate::picture::Sample;

/// Which sides of an edge may change. Lossless units may not, nor under some settings PCM ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Sides {
    pub before: bool,
    pub after: bool,
}

impl Sides {
    pub const BOTH: Self = Self { before: true, after: true };
}

/// A line across an edge. Each side counts from the edge outwards.
#[derive(Clone, Copy)]
struct Line {
    p: [i16; 4],
    q: [i16; 4],
}

fn bend(side: [i16; 4]) -> i16 {
    (side[2] - 2 * side[1] + side[0]).abs()
}

impl Line {
    fn is_smooth(self, beta: i16, tc: i16) -> bool {
        let Self { p, q } = self;
        2 * (bend(p) + bend(q)) < beta >> 2
            && (p[3] - p[0]).abs() + (q[3] - q[0]).abs() < beta >> 3
            && (p[0] - q[0]).abs() < (5 * tc + 1) >> 1
    }

    fn strongly_filtered(self, tc: i16) -> Self {
        let side = |own: [i16; 4], other: [i16; 4]| {
            let inner = own[1] + own[0] + other[0];
            let means = [
                (own[2] + 2 * inner + other[1] + 4) >> 3,
                (own[2] + inner + 2) >> 2,
                (2 * own[3] + 3 * own[2] + inner + 4) >> 3,
                own[3],
            ];
            std::array::from_fn(|at| means[at].clamp(own[at] - 2 * tc, own[at] + 2 * tc))
        };
        Self { p: side(self.p, self.q), q: side(self.q, self.p) }
    }

    /// `flat` says on which sides the second sample changes too.
    fn weakly_filtered(self, tc: i16, flat: Sides) -> Self {
        let Self { p, q } = self;
        let step = (9 * (q[0] - p[0]) - 3 * (q[1] - p[1]) + 8) >> 4;
        if step.abs() >= 10 * tc {
            return self;
        }
        let side = |own: [i16; 4], step: i16, is_flat: bool| {
            let second_step = ((((own[2] + own[0] + 1) >> 1) - own[1] + step) >> 1).clamp(-(tc >> 1), tc >> 1);
            [own[0] + step, own[1] + if is_flat { second_step } else { 0 }, own[2], own[3]]
        };
        let step = step.clamp(-tc, tc);
        Self { p: side(p, step, flat.before), q: side(q, -step, flat.after) }
    }
}

pub fn filter_luma<S: Sample>(mut plane: AreaMut<S>, direction: Direction, edges: &[LumaEdge]) {
    edges.iter().for_each(|&edge| filter_luma_edge(&mut plane, direction, edge, Sides::BOTH));
}

pub fn filter_luma_edge<S: Sample>(plane: &mut AreaMut<S>, direction: Direction, edge: LumaEdge, sides: Sides) {
    let across = if direction == Direction::Vertical { 1 } else { plane.stride };
    let along = if direction == Direction::Vertical { plane.stride } else { 1 };
    let beta = edge.beta;
    for (half, tc) in edge.tc.into_iter().enumerate().filter(|&(_, tc)| tc > 0) {
        let starts = [0, 1, 2, 3].map(|line| edge.at as usize + (4 * half + line) * along);
        let lines = starts.map(|start| Line {
            p: [1, 2, 3, 4].map(|distance| plane.samples[start - distance * across].word()),
            q: [0, 1, 2, 3].map(|distance| plane.samples[start + distance * across].word()),
        });
        let bend_before = bend(lines[0].p) + bend(lines[3].p);
        let bend_after = bend(lines[0].q) + bend(lines[3].q);
        if bend_before + bend_after >= beta {
            continue;
        }
        let is_strong = lines[0].is_smooth(beta, tc) && lines[3].is_smooth(beta, tc);
        let flatness = (beta + (beta >> 1)) >> 3;
        let flat = Sides { before: bend_before < flatness, after: bend_after < flatness };
        for (start, line) in starts.into_iter().zip(lines) {
            let filtered = if is_strong { line.strongly_filtered(tc) } else { line.weakly_filtered(tc, flat) };
            for distance in 0..3 {
                if sides.before {
                    plane.samples[start - (distance + 1) * across] = S::clipped(filtered.p[distance]);
                }
                if sides.after {
                    plane.samples[start + distance * across] = S::clipped(filtered.q[distance]);
                }
            }
        }
    }
}

/// Four samples' length of an edge in both components, which have a `tc` each. `at` is the first Cb sample after it.
#[inline(always)]
pub fn filter_chroma_edge<S: Sample>(
    plane: &mut AreaMut<S>,
    direction: Direction,
    at: usize,
    tc: [i16; 2],
    sides: Sides,
) {
    let across = if direction == Direction::Vertical { 2 } else { plane.stride };
    let along = if direction == Direction::Vertical { plane.stride } else { 2 };
    let samples = &mut plane.samples[at - 2 * across..][..3 * across + 3 * along + 2];
    for line in 0..4 {
        for (component, tc) in tc.into_iter().enumerate() {
            let start = line * along + component;
            let [p1, p0, q0, q1] = [0, 1, 2, 3].map(|distance| samples[start + distance * across].word());
            let step = ((4 * (q0 - p0) + p1 - q1 + 4) >> 3).max(-tc).min(tc);
            if sides.before {
                samples[start + across] = S::clipped(p0 + step);
            }
            if sides.after {
                samples[start + 2 * across] = S::clipped(q0 - step);
            }
        }
    }
}
