//! Loads, stores and transpositions in NEON. Each access checks its bounds, which costs nothing where those are known.

use std::arch::aarch64::*;
use std::array::from_fn;

#[inline]
#[target_feature(enable = "neon")]
pub fn load(from: &[u8]) -> uint8x16_t {
    // SAFETY: the slice has 16 bytes.
    unsafe { vld1q_u8(from[..16].as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn load_words(from: &[i16]) -> int16x8_t {
    // SAFETY: the slice has eight words.
    unsafe { vld1q_s16(from[..8].as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn load_unsigned_words(from: &[u16]) -> uint16x8_t {
    // SAFETY: the slice has eight words.
    unsafe { vld1q_u16(from[..8].as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn bytes(value: uint8x16_t) -> [u8; 16] {
    // SAFETY: both types are 16 bytes of any value.
    unsafe { std::mem::transmute(value) }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn integers(value: int32x4_t) -> [i32; 4] {
    // SAFETY: both types are 16 bytes of any value.
    unsafe { std::mem::transmute(value) }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn store_words(to: &mut [i16], value: int16x8_t) {
    // SAFETY: the slice has eight words.
    unsafe { vst1q_s16(to[..8].as_mut_ptr(), value) }
}

/// Two words, over and over.
#[inline]
#[target_feature(enable = "neon")]
pub fn word_pairs(even: i16, odd: i16) -> int16x8_t {
    vzip1q_s16(vdupq_n_s16(even), vdupq_n_s16(odd))
}

/// The first eight bytes as words, and the last eight.
#[inline]
#[target_feature(enable = "neon")]
pub fn widened(row: uint8x16_t) -> [int16x8_t; 2] {
    [vreinterpretq_s16_u16(vmovl_u8(vget_low_u8(row))), vreinterpretq_s16_u16(vmovl_high_u8(row))]
}

/// Back from `widened`, within 0 and 255.
#[inline]
#[target_feature(enable = "neon")]
pub fn clipped([first, last]: [int16x8_t; 2]) -> uint8x16_t {
    vqmovun_high_s16(vqmovun_s16(first), last)
}

/// `a - b`, as `widened` has it.
#[inline]
#[target_feature(enable = "neon")]
pub fn differences(a: uint8x16_t, b: uint8x16_t) -> [int16x8_t; 2] {
    [vreinterpretq_s16_u16(vsubl_u8(vget_low_u8(a), vget_low_u8(b))), vreinterpretq_s16_u16(vsubl_high_u8(a, b))]
}

/// Partial sums of the squared differences, for the first eight bytes of some rows and for the last eight.
#[inline]
#[target_feature(enable = "neon")]
pub fn squared_errors<'a>(rows: impl Iterator<Item = (&'a [u8; 16], &'a [u8; 16])>) -> [uint32x4_t; 2] {
    let mut sums = [vdupq_n_u32(0); 2];
    for (a, b) in rows {
        let distances = vabdq_u8(load(a), load(b));
        sums[0] = vpadalq_u16(sums[0], vmull_u8(vget_low_u8(distances), vget_low_u8(distances)));
        sums[1] = vpadalq_u16(sums[1], vmull_high_u8(distances, distances));
    }
    sums
}

/// `values * factor >> 16`
#[inline]
#[target_feature(enable = "neon")]
pub fn high_products(values: uint16x8_t, factor: u16) -> uint16x8_t {
    let [first, last] = [vmull_n_u16(vget_low_u16(values), factor), vmull_high_n_u16(values, factor)];
    vuzp2q_u16(vreinterpretq_u16_u32(first), vreinterpretq_u16_u32(last))
}

/// A bit for each byte of four masks, the first lowest.
#[inline]
#[target_feature(enable = "neon")]
pub fn bits(masks: [uint8x16_t; 4]) -> u64 {
    let places = vreinterpretq_u8_u64(vdupq_n_u64(0x8040_2010_0804_0201));
    let [a, b, c, d] = masks.map(|mask| vandq_u8(mask, places));
    let pairs = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
    vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(pairs, pairs)))
}

/// Of two blocks of 4x4 words, side by side.
#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_4([a, b, c, d]: [int16x8_t; 4]) -> [int16x8_t; 4] {
    let pairs = [vtrn1q_s16(a, b), vtrn2q_s16(a, b), vtrn1q_s16(c, d), vtrn2q_s16(c, d)];
    let [a, b, c, d] = pairs.map(|pairs| vreinterpretq_s32_s16(pairs));
    [vtrn1q_s32(a, c), vtrn1q_s32(b, d), vtrn2q_s32(a, c), vtrn2q_s32(b, d)].map(|row| vreinterpretq_s16_s32(row))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn transpose_8([a, b, c, d, e, f, g, h]: [int16x8_t; 8]) -> [int16x8_t; 8] {
    let upper = transpose_4([a, b, c, d]).map(|row| vreinterpretq_s64_s16(row));
    let lower = transpose_4([e, f, g, h]).map(|row| vreinterpretq_s64_s16(row));
    from_fn(|at| {
        let (upper, lower) = (upper[at % 4], lower[at % 4]);
        vreinterpretq_s16_s64(if at < 4 { vtrn1q_s64(upper, lower) } else { vtrn2q_s64(upper, lower) })
    })
}
