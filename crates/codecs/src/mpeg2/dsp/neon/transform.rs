//! The DCT and its inverse. A register holds a row of one block.

use crate::dsp::neon::{bytes, clipped, differences, load, load_words, store_words, transpose_8, widened};
use crate::mpeg2::dsp::{COSINES, FORWARD_SHIFT, INVERSE_SHIFTS, Pair, Pixels, QUARTER_COSINES, Rows, odd};
use std::arch::aarch64::*;
use std::array::from_fn;

type Block = [int16x8_t; 8];

/// The look-ups that put a row's two blocks side by side, and that put them back.
struct Order {
    by_block: uint8x16_t,
    as_stored: uint8x16_t,
}

impl Order {
    #[inline]
    #[target_feature(enable = "neon")]
    fn of(rows: Rows) -> Self {
        let order = |chroma: fn(u8) -> u8| {
            let [luma, chroma] =
                [load(&from_fn::<u8, 16, _>(|at| at as u8)), load(&from_fn::<u8, 16, _>(|at| chroma(at as u8)))];
            if rows.is_chroma() { chroma } else { luma }
        };
        Self { by_block: order(|at| at % 8 * 2 + at / 8), as_stored: order(|at| at % 2 * 8 + at / 2) }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn forward_pass<const FIRST: bool>(x: Block) -> Block {
    let cosines = if FIRST { &QUARTER_COSINES } else { &COSINES };
    let times = |value, cosine| vqrdmulhq_n_s16(value, cosine);
    let sums: [_; 4] = from_fn(|at| vaddq_s16(x[at], x[7 - at]));
    let differences: [_; 4] = from_fn(|at| vsubq_s16(x[at], x[7 - at]));
    let (outer, inner) = (vaddq_s16(sums[0], sums[3]), vaddq_s16(sums[1], sums[2]));
    let (outer_slope, inner_slope) = (vsubq_s16(sums[0], sums[3]), vsubq_s16(sums[1], sums[2]));
    let term = |i, j: usize| times(differences[j], odd(cosines, i, j));
    let odd = |i| vaddq_s16(vaddq_s16(term(i, 0), term(i, 1)), vaddq_s16(term(i, 2), term(i, 3)));
    [
        times(vaddq_s16(outer, inner), cosines[4]),
        odd(0),
        vaddq_s16(times(outer_slope, cosines[2]), times(inner_slope, cosines[6])),
        odd(1),
        times(vsubq_s16(outer, inner), cosines[4]),
        odd(2),
        vsubq_s16(times(outer_slope, cosines[6]), times(inner_slope, cosines[2])),
        odd(3),
    ]
}

#[target_feature(enable = "neon")]
pub fn forward(source: &Pixels, prediction: &Pixels, rows: Rows, into: &mut Pair) {
    let order = Order::of(rows);
    let row = |pixels: &Pixels, y: usize| vqtbl1q_u8(load(&pixels.0[rows.at(y)]), order.by_block);
    let residual: [_; 8] = from_fn(|y| differences(row(source, y), row(prediction, y)));
    for block in 0..2 {
        let columns = forward_pass::<true>(from_fn(|y| vshlq_n_s16::<FORWARD_SHIFT>(residual[y][block])));
        for (u, values) in forward_pass::<false>(transpose_8(columns)).into_iter().enumerate() {
            store_words(&mut into.0[16 * u + 8 * block..], values);
        }
    }
}

/// Four lanes of an inverse pass.
#[inline]
#[target_feature(enable = "neon")]
fn inverse_half<const SHIFT: i32>(x: [int16x4_t; 8]) -> [int32x4_t; 8] {
    let rounded = vmlal_n_s16(vdupq_n_s32(1 << (SHIFT - 1)), x[0], COSINES[4]);
    let (outer, inner) = (vmlal_n_s16(rounded, x[4], COSINES[4]), vmlsl_n_s16(rounded, x[4], COSINES[4]));
    let outer_slope = vmlal_n_s16(vmull_n_s16(x[2], COSINES[2]), x[6], COSINES[6]);
    let inner_slope = vmlsl_n_s16(vmull_n_s16(x[2], COSINES[6]), x[6], COSINES[2]);
    let even = [
        vaddq_s32(outer, outer_slope),
        vaddq_s32(inner, inner_slope),
        vsubq_s32(inner, inner_slope),
        vsubq_s32(outer, outer_slope),
    ];
    let odd = |j: usize| {
        let first = vmull_n_s16(x[1], odd(&COSINES, 0, j));
        let two = vmlal_n_s16(first, x[3], odd(&COSINES, 1, j));
        vmlal_n_s16(vmlal_n_s16(two, x[5], odd(&COSINES, 2, j)), x[7], odd(&COSINES, 3, j))
    };
    let odd = [odd(0), odd(1), odd(2), odd(3)];
    from_fn(|j| {
        vshrq_n_s32::<SHIFT>(if j < 4 { vaddq_s32(even[j], odd[j]) } else { vsubq_s32(even[7 - j], odd[7 - j]) })
    })
}

#[inline]
#[target_feature(enable = "neon")]
fn inverse_pass<const SHIFT: i32>(x: Block) -> Block {
    let first = inverse_half::<SHIFT>(x.map(|row| vget_low_s16(row)));
    let last = inverse_half::<SHIFT>(x.map(|row| vget_high_s16(row)));
    from_fn(|j| vqmovn_high_s32(vqmovn_s32(first[j]), last[j]))
}

#[target_feature(enable = "neon")]
pub fn inverse(pair: &mut Pair, onto: &mut Pixels, rows: Rows) {
    let mut residuals = [[vdupq_n_s16(0); 8]; 2];
    for (block, residual) in residuals.iter_mut().enumerate() {
        let coefficients: Block = from_fn(|u| load_words(&pair.0[16 * u + 8 * block..]));
        let any = coefficients.into_iter().fold(vdupq_n_s16(0), |any, row| vorrq_s16(any, row));
        if vmaxvq_u32(vreinterpretq_u32_s16(any)) != 0 {
            let across = inverse_pass::<{ INVERSE_SHIFTS[0] }>(coefficients);
            *residual = inverse_pass::<{ INVERSE_SHIFTS[1] }>(transpose_8(across));
        }
    }
    *pair = Pair::default();
    let order = Order::of(rows);
    for (y, (first, second)) in residuals[0].into_iter().zip(residuals[1]).enumerate() {
        let row = &mut onto.0[rows.at(y)];
        let samples = widened(vqtbl1q_u8(load(row), order.by_block));
        let sums = [vaddq_s16(samples[0], first), vaddq_s16(samples[1], second)];
        *row = bytes(vqtbl1q_u8(clipped(sums), order.as_stored));
    }
}
