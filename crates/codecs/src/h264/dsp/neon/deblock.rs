//! The deblocking filter. A register holds the samples at one distance from an edge, for all of its lines.

use crate::dsp::neon::{bytes, differences, load, transpose_4};
use crate::h264::dsp::operands::{Edge, Filter, Strengths};
use std::arch::aarch64::*;
use std::array::from_fn;

type Samples = uint8x16_t;
type Mask = uint8x16_t;

/// One side of an edge, from the edge outwards.
type Side<const DEPTH: usize> = [Samples; DEPTH];

/// A filter's limits for each line.
struct Limits {
    alpha: Samples,
    beta: Samples,
    clips: Samples,
    /// Whose strength is not zero.
    wanted: Mask,
}

impl Limits {
    /// The filters are for even and odd lanes.
    #[inline]
    #[target_feature(enable = "neon")]
    fn new(strengths: Strengths, [even, odd]: [Filter; 2]) -> Self {
        let by_turns = |even: u16, odd: u16| vreinterpretq_u8_u16(vdupq_n_u16(even & 0xFF | odd << 8));
        let quarters = load(&from_fn::<u8, 16, _>(|lane| lane as u8 / 4));
        let strengths = vqtbl1q_u8(vreinterpretq_u8_u32(vdupq_n_u32(strengths.0)), quarters);
        let clips = |filter: Filter| u64::from(u32::from_le_bytes(filter.clips.map(i8::cast_unsigned)));
        let table = vreinterpretq_u8_u64(vdupq_n_u64(clips(even) | clips(odd) << 32));
        Self {
            alpha: by_turns(even.alpha, odd.alpha),
            beta: by_turns(even.beta, odd.beta),
            clips: vqtbl1q_u8(table, vaddq_u8(strengths, by_turns(0, 4))),
            wanted: vtstq_u8(strengths, strengths),
        }
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn is_flat(&self, a: Samples, b: Samples) -> Mask {
        vcltq_u8(vabdq_u8(a, b), self.beta)
    }

    /// The lines whose step is small enough to be an artefact. None if there are none.
    #[inline]
    #[target_feature(enable = "neon")]
    fn applies(&self, p: &[Samples], q: &[Samples]) -> Option<Mask> {
        let is_small = vandq_u8(self.wanted, vcltq_u8(vabdq_u8(p[0], q[0]), self.alpha));
        let mask = vandq_u8(is_small, vandq_u8(self.is_flat(p[1], p[0]), self.is_flat(q[1], q[0])));
        (vmaxvq_u32(vreinterpretq_u32_u8(mask)) != 0).then_some(mask)
    }
}

/// Draws the two nearest samples together, by `clips` at most.
#[inline]
#[target_feature(enable = "neon")]
fn narrow(p: &mut [Samples], q: &mut [Samples], clips: Samples) {
    let (step, outer) = (differences(q[0], p[0]), differences(p[1], q[1]));
    let sum = |half: usize| vmlaq_n_s16(outer[half], step[half], 4);
    let clips = vreinterpretq_s8_u8(clips);
    let delta = vmaxq_s8(vminq_s8(vqrshrn_high_n_s16::<3>(vqrshrn_n_s16::<3>(sum(0)), sum(1)), clips), vnegq_s8(clips));
    p[0] = vsqaddq_u8(p[0], delta);
    q[0] = vsqaddq_u8(q[0], vnegq_s8(delta));
}

/// The nearest sample of one side, at strength 4, where that side is not flat.
#[inline]
#[target_feature(enable = "neon")]
fn three_taps(own: &[Samples], other: &[Samples]) -> Samples {
    vrhaddq_u8(vhaddq_u8(own[0], other[1]), own[1])
}

#[inline]
#[target_feature(enable = "neon")]
fn weak_luma(p: &mut Side<4>, q: &mut Side<4>, limits: &Limits, applies: Mask) {
    let middle = vrhaddq_u8(p[0], q[0]);
    let is_flat = [limits.is_flat(p[2], p[0]), limits.is_flat(q[2], q[0])];
    let second = |own: &Side<4>, is_flat: Mask| {
        let clips = vandq_u8(limits.clips, vandq_u8(applies, is_flat));
        vminq_u8(vmaxq_u8(vhaddq_u8(own[2], middle), vqsubq_u8(own[1], clips)), vqaddq_u8(own[1], clips))
    };
    let seconds = [second(p, is_flat[0]), second(q, is_flat[1])];
    // A mask that is set is minus one.
    narrow(p, q, vandq_u8(applies, vsubq_u8(vsubq_u8(limits.clips, is_flat[0]), is_flat[1])));
    p[1] = seconds[0];
    q[1] = seconds[1];
}

/// One side, at strength 4. `is_gentle` marks the lines whose step is very small.
#[inline]
#[target_feature(enable = "neon")]
fn strong_side(own: &Side<4>, other: &Side<4>, limits: &Limits, applies: Mask, is_gentle: Mask) -> Side<4> {
    let smoothed = |half: usize| {
        let of = |samples: Samples| if half == 0 { vget_low_u8(samples) } else { vget_high_u8(samples) };
        let inner = vaddw_u8(vaddl_u8(of(own[1]), of(own[0])), of(other[0]));
        let four = vaddw_u8(inner, of(own[2]));
        let outer = vaddl_u8(of(own[3]), of(own[2]));
        [
            vrshrn_n_u16::<3>(vaddw_u8(vaddq_u16(four, inner), of(other[1]))),
            vrshrn_n_u16::<2>(four),
            vrshrn_n_u16::<3>(vaddq_u16(vaddq_u16(outer, outer), four)),
        ]
    };
    let (first, last) = (smoothed(0), smoothed(1));
    let is_smoothed = vandq_u8(vandq_u8(applies, is_gentle), limits.is_flat(own[2], own[0]));
    let choose = |at: usize, otherwise| vbslq_u8(is_smoothed, vcombine_u8(first[at], last[at]), otherwise);
    [choose(0, vbslq_u8(applies, three_taps(own, other), own[0])), choose(1, own[1]), choose(2, own[2]), own[3]]
}

/// Takes the samples in the order of the picture. None if no line is filtered.
#[inline]
#[target_feature(enable = "neon")]
fn luma(samples: [Samples; 8], strengths: Strengths, filter: Filter) -> Option<[Samples; 8]> {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = samples;
    let (mut p, mut q) = ([p0, p1, p2, p3], [q0, q1, q2, q3]);
    let limits = Limits::new(strengths, [filter; 2]);
    let applies = limits.applies(&p, &q)?;
    if strengths == Strengths::STRONG {
        let is_gentle = vcltq_u8(vabdq_u8(p0, q0), vdupq_n_u8((filter.alpha / 4 + 2) as u8));
        let before = p;
        p = strong_side(&before, &q, &limits, applies, is_gentle);
        q = strong_side(&q, &before, &limits, applies, is_gentle);
    } else {
        weak_luma(&mut p, &mut q, &limits, applies);
    }
    Some([p[3], p[2], p[1], p[0], q[0], q[1], q[2], q[3]])
}

/// The same for Cb and Cr, which take turns.
#[inline]
#[target_feature(enable = "neon")]
fn chroma([p1, p0, q0, q1]: [Samples; 4], strengths: Strengths, filters: &[Filter; 2]) -> Option<[Samples; 4]> {
    let (mut p, mut q) = ([p0, p1], [q0, q1]);
    let limits = Limits::new(strengths, *filters);
    let applies = limits.applies(&p, &q)?;
    if strengths == Strengths::STRONG {
        return Some([p1, vbslq_u8(applies, three_taps(&p, &q), p0), vbslq_u8(applies, three_taps(&q, &p), q0), q1]);
    }
    narrow(&mut p, &mut q, vandq_u8(applies, vaddq_u8(limits.clips, vdupq_n_u8(1))));
    Some([p1, p[0], q[0], q1])
}

/// So many rows around an edge, each `WIDTH` bytes, with their bounds checked once.
struct Rows<'a, const WIDTH: usize, const COUNT: usize> {
    samples: &'a mut [u8],
    stride: usize,
}

impl<'a, const WIDTH: usize, const COUNT: usize> Rows<'a, WIDTH, COUNT> {
    /// The first begins so many samples before the edge's first.
    #[inline(always)]
    fn new(samples: &'a mut [u8], edge: Edge, before: usize) -> Self {
        assert!(edge.stride < 1 << 16);
        Self { samples: &mut samples[edge.origin - before..][..(COUNT - 1) * edge.stride + WIDTH], stride: edge.stride }
    }

    #[inline(always)]
    fn row(&mut self, y: usize) -> &mut [u8; WIDTH] {
        assert!(y < COUNT);
        // SAFETY: `new` has cut the samples to so many rows.
        unsafe { &mut *self.samples.as_mut_ptr().add(y * self.stride).cast() }
    }
}

impl<const COUNT: usize> Rows<'_, 8, COUNT> {
    /// A row of the upper half beside its like in the lower.
    #[inline]
    #[target_feature(enable = "neon")]
    fn two(&mut self, y: usize) -> Samples {
        let upper = vcreate_u8(u64::from_le_bytes(*self.row(y)));
        vcombine_u8(upper, vcreate_u8(u64::from_le_bytes(*self.row(y + COUNT / 2))))
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn set_two(&mut self, y: usize, samples: Samples) {
        let halves = vreinterpretq_u64_u8(samples);
        *self.row(y) = vgetq_lane_u64::<0>(halves).to_le_bytes();
        *self.row(y + COUNT / 2) = vgetq_lane_u64::<1>(halves).to_le_bytes();
    }
}

/// Of two blocks of 4x4 pairs of bytes, side by side.
#[inline]
#[target_feature(enable = "neon")]
fn transpose_pairs(rows: [Samples; 4]) -> [Samples; 4] {
    transpose_4(rows.map(|row| vreinterpretq_s16_u8(row))).map(|row| vreinterpretq_u8_s16(row))
}

/// Of two blocks of 8x8 bytes, side by side.
#[inline]
#[target_feature(enable = "neon")]
fn transpose_bytes(rows: [Samples; 8]) -> [Samples; 8] {
    let even = transpose_pairs(from_fn(|pair| vtrn1q_u8(rows[2 * pair], rows[2 * pair + 1])));
    let odd = transpose_pairs(from_fn(|pair| vtrn2q_u8(rows[2 * pair], rows[2 * pair + 1])));
    [even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]]
}

#[target_feature(enable = "neon")]
pub fn horizontal_luma(samples: &mut [u8], edge: Edge, strengths: Strengths, filter: Filter) {
    let mut rows = Rows::<16, 8>::new(samples, edge, 4 * edge.stride);
    if let Some(filtered) = luma(from_fn(|y| load(rows.row(y))), strengths, filter) {
        (1..7).for_each(|y| *rows.row(y) = bytes(filtered[y]));
    }
}

#[target_feature(enable = "neon")]
pub fn vertical_luma(samples: &mut [u8], edge: Edge, strengths: Strengths, filter: Filter) {
    let mut rows = Rows::<8, 16>::new(samples, edge, 4);
    if let Some(filtered) = luma(transpose_bytes(from_fn(|y| rows.two(y))), strengths, filter) {
        transpose_bytes(filtered).into_iter().enumerate().for_each(|(y, two)| rows.set_two(y, two));
    }
}

#[target_feature(enable = "neon")]
pub fn horizontal_chroma(samples: &mut [u8], edge: Edge, strengths: Strengths, filters: &[Filter; 2]) {
    let mut rows = Rows::<16, 4>::new(samples, edge, 2 * edge.stride);
    if let Some(filtered) = chroma(from_fn(|y| load(rows.row(y))), strengths, filters) {
        (1..3).for_each(|y| *rows.row(y) = bytes(filtered[y]));
    }
}

#[target_feature(enable = "neon")]
pub fn vertical_chroma(samples: &mut [u8], edge: Edge, strengths: Strengths, filters: &[Filter; 2]) {
    let mut rows = Rows::<8, 8>::new(samples, edge, 4);
    if let Some(filtered) = chroma(transpose_pairs(from_fn(|y| rows.two(y))), strengths, filters) {
        transpose_pairs(filtered).into_iter().enumerate().for_each(|(y, two)| rows.set_two(y, two));
    }
}
