//! Transforms and errors. A register holds a row of two 4x4 blocks, or of one 8x8 block: one *side* of a macroblock.

use crate::dsp::neon::{
    bits, bytes, clipped, differences, high_products, integers, load, load_unsigned_words, load_words, squared_errors,
    store_words, transpose_4, transpose_8,
};
use crate::h264::dsp::blocks::{Coefficients, Pixels};
use crate::h264::dsp::butterflies::{Lanes, forward_4, forward_8, inverse_4, inverse_8};
use crate::h264::dsp::operands::Threshold;
use std::arch::aarch64::*;
use std::array::from_fn;

/// Puts a row of chroma in the order of its blocks, and back.
const BY_BLOCK: [u8; 16] = [0, 2, 4, 6, 1, 3, 5, 7, 8, 10, 12, 14, 9, 11, 13, 15];
const BY_TURNS: [u8; 16] = [0, 4, 1, 5, 2, 6, 3, 7, 8, 12, 9, 13, 10, 14, 11, 15];

impl Lanes for int16x8_t {
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: only functions that are compiled for NEON make such a value.
        unsafe { vaddq_s16(self, other) }
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        // SAFETY: as above.
        unsafe { vsubq_s16(self, other) }
    }

    #[inline(always)]
    fn half(self) -> Self {
        // SAFETY: as above.
        unsafe { vshrq_n_s16::<1>(self) }
    }

    #[inline(always)]
    fn quarter(self) -> Self {
        // SAFETY: as above.
        unsafe { vshrq_n_s16::<2>(self) }
    }
}

/// Takes one side's rows of coefficients, and leaves zeros.
#[inline]
#[target_feature(enable = "neon")]
fn take<const SIZE: usize>(coefficients: &mut Coefficients, top: usize, side: usize) -> [int16x8_t; SIZE] {
    let rows = &mut coefficients.0.as_chunks_mut::<16>().0[top..][..SIZE];
    from_fn(|y| load_words(&std::mem::take(&mut rows[y].as_chunks_mut::<8>().0[side])))
}

#[inline]
#[target_feature(enable = "neon")]
fn reordered<const IS_CHROMA: bool>(row: uint8x16_t, order: [u8; 16]) -> uint8x16_t {
    if IS_CHROMA { vqtbl1q_u8(row, load(&order)) } else { row }
}

#[inline]
#[target_feature(enable = "neon")]
fn add<const SIZE: usize, const IS_CHROMA: bool>([left, right]: [[int16x8_t; SIZE]; 2], rows: &mut [[u8; 16]]) {
    for (y, row) in rows[..SIZE].iter_mut().enumerate() {
        let samples = reordered::<IS_CHROMA>(load(row), BY_BLOCK);
        let scaled = |residual| vreinterpretq_u16_s16(vrshrq_n_s16::<6>(residual));
        let sums = [vaddw_u8(scaled(left[y]), vget_low_u8(samples)), vaddw_high_u8(scaled(right[y]), samples)];
        *row = bytes(reordered::<IS_CHROMA>(clipped(sums.map(|sum| vreinterpretq_s16_u16(sum))), BY_TURNS));
    }
}

#[target_feature(enable = "neon")]
pub fn inverse_4x4(coefficients: &mut Coefficients, onto: &mut Pixels, strip: usize) {
    let top = 4 * strip.min(5);
    let left = inverse_4(transpose_4(inverse_4(take(coefficients, top, 0))));
    let right = inverse_4(transpose_4(inverse_4(take(coefficients, top, 1))));
    if top < Pixels::CHROMA_ROW {
        add::<4, false>([left, right], &mut onto.0[top..]);
    } else {
        add::<4, true>([left, right], &mut onto.0[top..]);
    }
}

#[target_feature(enable = "neon")]
pub fn inverse_8x8(coefficients: &mut Coefficients, onto: &mut Pixels, half: usize) {
    let top = half % 2 * 8;
    let left = inverse_8(transpose_8(inverse_8(take(coefficients, top, 0))));
    let right = inverse_8(transpose_8(inverse_8(take(coefficients, top, 1))));
    add::<8, false>([left, right], &mut onto.0[top..]);
}

/// For each side.
#[inline]
#[target_feature(enable = "neon")]
fn residual<const SIZE: usize, const IS_CHROMA: bool>(a: &Pixels, b: &Pixels, top: usize) -> [[int16x8_t; SIZE]; 2] {
    let row = |pixels: &Pixels, y: usize| reordered::<IS_CHROMA>(load(&pixels.0[top + y]), BY_BLOCK);
    let rows: [_; SIZE] = from_fn(|y| differences(row(a, y), row(b, y)));
    [from_fn(|y| rows[y][0]), from_fn(|y| rows[y][1])]
}

/// Stores eight coefficients. Returns a mask of those that are significant.
#[inline]
#[target_feature(enable = "neon")]
fn keep(values: int16x8_t, slot: usize, into: &mut Coefficients, threshold: Threshold) -> uint16x8_t {
    store_words(&mut into.0[slot..], values);
    let limits = high_products(load_unsigned_words(&threshold.steps[slot % 128..]), threshold.factor);
    vcgtq_u16(vreinterpretq_u16_s16(vabsq_s16(values)), limits)
}

#[target_feature(enable = "neon")]
pub fn forward_4x4(
    source: &Pixels,
    prediction: &Pixels,
    strip: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u16; 4] {
    let top = 4 * strip.min(5);
    let sides = match top < Pixels::CHROMA_ROW {
        true => residual::<4, false>(source, prediction, top),
        false => residual::<4, true>(source, prediction, top),
    };
    let mut flags = [vdupq_n_u16(0); 2];
    for (side, rows) in sides.into_iter().enumerate() {
        for (y, row) in forward_4(transpose_4(forward_4(rows))).into_iter().enumerate() {
            let places = load_unsigned_words(&from_fn::<u16, 8, _>(|x| 1 << (4 * y + x % 4)));
            flags[side] = vbslq_u16(places, keep(row, 16 * (top + y) + 8 * side, into, threshold), flags[side]);
        }
    }
    let halves = vpaddq_u16(flags[0], flags[1]);
    let blocks = vgetq_lane_u64::<0>(vreinterpretq_u64_u16(vpaddq_u16(halves, halves)));
    from_fn(|block| (blocks >> (16 * block)) as u16)
}

#[target_feature(enable = "neon")]
pub fn forward_8x8(
    source: &Pixels,
    prediction: &Pixels,
    half: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u64; 2] {
    let top = half % 2 * 8;
    let mut blocks = [0; 2];
    for (side, rows) in residual::<8, false>(source, prediction, top).into_iter().enumerate() {
        let rows = forward_8(transpose_8(forward_8(rows)));
        let mut masks = [vdupq_n_u8(0); 4];
        for (pair, mask) in masks.iter_mut().enumerate() {
            let slot = 16 * (top + 2 * pair) + 8 * side;
            let upper = keep(rows[2 * pair], slot, into, threshold);
            let lower = keep(rows[2 * pair + 1], slot + 16, into, threshold);
            *mask = vuzp1q_u8(vreinterpretq_u8_u16(upper), vreinterpretq_u8_u16(lower));
        }
        blocks[side] = bits(masks);
    }
    blocks
}

/// Of eight rows: two parts for the left side, and two for the right.
#[inline]
#[target_feature(enable = "neon")]
fn errors(a: &Pixels, b: &Pixels, top: usize) -> uint32x4_t {
    let [left, right] = squared_errors(a.0[top..][..8].iter().zip(&b.0[top..][..8]));
    vpaddq_u32(left, right)
}

#[target_feature(enable = "neon")]
pub fn luma_errors(a: &Pixels, b: &Pixels) -> [u32; 4] {
    integers(vreinterpretq_s32_u32(vpaddq_u32(errors(a, b, 0), errors(a, b, 8)))).map(i32::cast_unsigned)
}

#[target_feature(enable = "neon")]
pub fn chroma_error(a: &Pixels, b: &Pixels) -> u32 {
    vaddvq_u32(errors(a, b, Pixels::CHROMA_ROW))
}

#[target_feature(enable = "neon")]
pub fn block_error(a: &Pixels, b: &Pixels, block: usize, is_8x8: bool) -> u32 {
    let mut sums = vdupq_n_u32(0);
    let mut add = |a: u64, b: u64| {
        let distances = vabd_u8(vcreate_u8(a), vcreate_u8(b));
        sums = vpadalq_u16(sums, vmull_u8(distances, distances));
    };
    if is_8x8 {
        let row =
            |pixels: &Pixels, y: usize| u64::from_le_bytes(pixels.0[(block & 8) + y].as_chunks().0[block / 2 % 2]);
        (0..8).for_each(|y| add(row(a, y), row(b, y)));
    } else {
        let row = |pixels: &Pixels, y: usize| u32::from_le_bytes(pixels.0[(block & 12) + y].as_chunks().0[block % 4]);
        (0..4).for_each(|y| add(row(a, y).into(), row(b, y).into()));
    }
    vaddvq_u32(sums)
}
