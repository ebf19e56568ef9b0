//! The sums behind an estimate of better motion.

use crate::dsp::neon::{differences, integers, load};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::Slopes;
use std::arch::aarch64::*;
use std::array::from_fn;

/// The five sums over eight rows, in the order of `Slopes`. Each has two parts for the left quarter, and two for the right.
#[inline]
#[target_feature(enable = "neon")]
fn half(source: &Pixels, prediction: &Pixels, top: usize) -> [int32x4_t; 5] {
    let to_left = load(&from_fn::<u8, 16, _>(|x| x.saturating_sub(1) as u8));
    let to_right = load(&from_fn::<u8, 16, _>(|x| (x + 1).min(15) as u8));
    let mean = |y: usize| vrhaddq_u8(load(&source.0[y]), load(&prediction.0[y]));
    let mut sums = [[vdupq_n_s32(0); 2]; 5];
    let (mut above, mut own) = (mean(top.saturating_sub(1)), mean(top));
    for y in top..top + 8 {
        let below = mean((y + 1).min(15));
        let error = differences(load(&source.0[y]), load(&prediction.0[y]));
        let across = differences(vqtbl1q_u8(own, to_right), vqtbl1q_u8(own, to_left));
        let down = differences(below, above);
        let factors = [[across, across], [down, down], [across, down], [across, error], [down, error]];
        for (sums, [a, b]) in sums.iter_mut().zip(factors) {
            for (side, sum) in sums.iter_mut().enumerate() {
                *sum = vmlal_high_s16(vmlal_s16(*sum, vget_low_s16(a[side]), vget_low_s16(b[side])), a[side], b[side]);
            }
        }
        above = own;
        own = below;
    }
    sums.map(|[left, right]| vpaddq_s32(left, right))
}

#[target_feature(enable = "neon")]
pub fn slopes(source: &Pixels, prediction: &Pixels) -> Slopes {
    let upper = half(source, prediction, 0);
    let lower = half(source, prediction, 8);
    let by_quarter = |sum: usize| integers(vpaddq_s32(upper[sum], lower[sum]));
    Slopes {
        across_squared: by_quarter(0),
        down_squared: by_quarter(1),
        across_by_down: by_quarter(2),
        across_by_error: by_quarter(3),
        down_by_error: by_quarter(4),
    }
}
