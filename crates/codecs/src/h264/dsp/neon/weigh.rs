//! Averaged and weighted prediction.

use crate::dsp::neon::{bytes, clipped, load, widened, word_pairs};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::{Area, Blend};
use std::arch::aarch64::*;
use std::array::from_fn;
use std::ops::Range;

/// Replaces the area's columns of some rows.
#[inline]
#[target_feature(enable = "neon")]
fn mix(
    into: &mut Pixels,
    other: &Pixels,
    area: Area,
    rows: Range<usize>,
    mixed: impl Fn(uint8x16_t, uint8x16_t) -> uint8x16_t,
) {
    let columns = load(&from_fn::<u8, 16, _>(|column| column as u8));
    let inside = vcltq_u8(vsubq_u8(columns, vdupq_n_u8(area.x)), vdupq_n_u8(area.width));
    let others = other.0[rows.clone()].as_chunks::<2>().0;
    for (own, other) in into.0[rows].as_chunks_mut::<2>().0.iter_mut().zip(others) {
        for (own, other) in own.iter_mut().zip(other) {
            *own = bytes(vbslq_u8(inside, mixed(load(own), load(other)), load(own)));
        }
    }
}

#[target_feature(enable = "neon")]
pub fn average(into: &mut Pixels, other: &Pixels, area: Area) {
    mix(into, other, area, area.luma_rows(), |a, b| vrhaddq_u8(a, b));
    mix(into, other, area, area.chroma_rows(), |a, b| vrhaddq_u8(a, b));
}

#[target_feature(enable = "neon")]
pub fn weigh(into: &mut Pixels, other: &Pixels, area: Area, [y, cb, cr]: &[Blend; 3]) {
    weigh_rows(into, other, area, area.luma_rows(), [y, y]);
    weigh_rows(into, other, area, area.chroma_rows(), [cb, cr]);
}

/// The blends are for even and odd columns.
#[inline]
#[target_feature(enable = "neon")]
fn weigh_rows(into: &mut Pixels, other: &Pixels, area: Area, rows: Range<usize>, [even, odd]: [&Blend; 2]) {
    let offsets = word_pairs(even.offset, odd.offset);
    let scales = [0, 1].map(|at| word_pairs(even.scales[at], odd.scales[at]));
    // A shift to the left by a negative count rounds.
    let shifts = word_pairs(-i16::from(even.shift), -i16::from(odd.shift));
    let fits_words = |blend: &Blend| blend.scales[0].abs() + blend.scales[1].abs() <= 128;
    if fits_words(even) && fits_words(odd) {
        let weighed = |a, b| vrshlq_s16(vmlaq_s16(vmulq_s16(a, scales[0]), b, scales[1]), shifts);
        return mix(into, other, area, rows, |a, b| offset(a, b, offsets, weighed));
    }
    let shifts = vmovl_high_s16(shifts);
    let weighed = |a, b| {
        let first = vmull_s16(vget_low_s16(a), vget_low_s16(scales[0]));
        let first = vmlal_s16(first, vget_low_s16(b), vget_low_s16(scales[1]));
        let last = vmlal_high_s16(vmull_high_s16(a, scales[0]), b, scales[1]);
        vqmovn_high_s32(vqmovn_s32(vrshlq_s32(first, shifts)), vrshlq_s32(last, shifts))
    };
    mix(into, other, area, rows, |a, b| offset(a, b, offsets, weighed));
}

/// Two rows, weighed as words, and then offset.
#[inline]
#[target_feature(enable = "neon")]
fn offset(
    a: uint8x16_t,
    b: uint8x16_t,
    offsets: int16x8_t,
    weighed: impl Fn(int16x8_t, int16x8_t) -> int16x8_t,
) -> uint8x16_t {
    let (a, b) = (widened(a), widened(b));
    clipped([vqaddq_s16(weighed(a[0], b[0]), offsets), vqaddq_s16(weighed(a[1], b[1]), offsets)])
}
