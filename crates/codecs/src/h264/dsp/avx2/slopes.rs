//! The sums behind an estimate of better motion. A register holds a row as words, so each half of it is of one quarter.

use super::memory::{halves, load_half};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::Slopes;
use std::arch::x86_64::*;

/// The five sums over eight rows, in the order of `Slopes`.
#[inline]
#[target_feature(enable = "avx2")]
fn half(source: &Pixels, prediction: &Pixels, top: usize) -> [__m256i; 5] {
    let to_left = _mm_setr_epi8(0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14);
    let to_right = _mm_setr_epi8(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 15);
    let mean = |y: usize| _mm_avg_epu8(load_half(&source.0[y]), load_half(&prediction.0[y]));
    let less = |a, b| _mm256_sub_epi16(_mm256_cvtepu8_epi16(a), _mm256_cvtepu8_epi16(b));
    let mut sums = [_mm256_setzero_si256(); 5];
    for y in top..top + 8 {
        let error = less(load_half(&source.0[y]), load_half(&prediction.0[y]));
        let across = less(_mm_shuffle_epi8(mean(y), to_right), _mm_shuffle_epi8(mean(y), to_left));
        let down = less(mean((y + 1).min(15)), mean(y.saturating_sub(1)));
        let factors = [[across, across], [down, down], [across, down], [across, error], [down, error]];
        for (sum, [a, b]) in sums.iter_mut().zip(factors) {
            *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(a, b));
        }
    }
    sums
}

#[target_feature(enable = "avx2")]
pub fn slopes(source: &Pixels, prediction: &Pixels) -> Slopes {
    let upper = half(source, prediction, 0);
    let lower = half(source, prediction, 8);
    let by_quarter = |sum: usize| {
        let pairs = _mm256_hadd_epi32(upper[sum], lower[sum]);
        let [left, right] = halves(_mm256_hadd_epi32(pairs, pairs));
        // SAFETY: both types are 16 bytes of any value.
        unsafe { std::mem::transmute::<__m128i, [i32; 4]>(_mm_unpacklo_epi32(left, right)) }
    };
    Slopes {
        across_squared: by_quarter(0),
        down_squared: by_quarter(1),
        across_by_down: by_quarter(2),
        across_by_error: by_quarter(3),
        down_by_error: by_quarter(4),
    }
}
