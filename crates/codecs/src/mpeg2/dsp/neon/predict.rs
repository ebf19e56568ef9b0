//! Half-sample prediction, and its error.

use crate::dsp::neon::squared_errors;
use crate::mpeg2::dsp::{Pixels, Rows, Window};
use crate::picture::Chroma;
use std::arch::aarch64::*;

#[target_feature(enable = "neon")]
pub fn predict<const AVERAGE: bool>(into: &mut Pixels, rows: Rows, window: &Window) {
    window.check(rows);
    let (stride, right, below) = (window.stride, window.right, usize::from(window.below) * window.stride);
    // SAFETY: `check` covers each of the rows, and no tap is past `below + right`.
    let read = |row: usize, tap: usize| unsafe { vld1q_u8(window.samples.as_ptr().add(row * stride + tap)) };
    let first = into.0.as_mut_ptr().wrapping_add(rows.first.into()).cast::<uint8x16_t>();
    let write = |row: usize, value: uint8x16_t| {
        // SAFETY: `check` has found the last of the rows within the pixels, and those are aligned.
        let own = unsafe { &mut *first.add(row * usize::from(rows.step)) };
        *own = if AVERAGE { vrhaddq_u8(value, *own) } else { value };
    };
    let fours = (0..usize::from(rows.count) / 4).map(|four| 4 * four..4 * four + 4);
    if right == 0 || below == 0 {
        for four in fours {
            four.for_each(|row| write(row, vrhaddq_u8(read(row, 0), read(row, right + below))));
        }
        return;
    }
    let sums = |a: uint8x16_t, b: uint8x16_t| [vaddl_u8(vget_low_u8(a), vget_low_u8(b)), vaddl_high_u8(a, b)];
    let mut upper = sums(read(0, 0), read(0, right));
    for four in fours {
        for row in four {
            let lower = sums(read(row, below), read(row, below + right));
            let left = vrshrn_n_u16::<2>(vaddq_u16(upper[0], lower[0]));
            write(row, vrshrn_high_n_u16::<2>(left, vaddq_u16(upper[1], lower[1])));
            upper = lower;
        }
    }
}

#[target_feature(enable = "neon")]
pub fn errors(a: &Pixels, b: &Pixels, field_dct: bool, chroma: Chroma) -> [u32; 4] {
    let mut errors = [0; 4];
    for (pair, error) in errors.iter_mut().enumerate().take(chroma.blocks() / 2) {
        let rows = Rows::of_pair(pair, field_dct, chroma);
        let [left, right] = squared_errors((0..8).map(|y| (&a.0[rows.at(y)], &b.0[rows.at(y)])));
        *error = vaddvq_u32(vaddq_u32(left, right));
    }
    errors
}
