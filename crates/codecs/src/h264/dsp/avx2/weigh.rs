//! Averaged and weighted prediction, two rows at a time.

use super::memory::{load, store, word_pairs};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::{Area, Blend};
use std::arch::x86_64::*;
use std::ops::Range;

/// Replaces the area's columns of some rows.
#[inline]
#[target_feature(enable = "avx2")]
fn mix(into: &mut Pixels, other: &Pixels, area: Area, rows: Range<usize>, mixed: impl Fn(__m256i, __m256i) -> __m256i) {
    let columns = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    let before = |column: u8| _mm256_cmpgt_epi8(_mm256_set1_epi8(column as i8), columns);
    let inside = _mm256_andnot_si256(before(area.x), before(area.x + area.width));
    let others = other.0[rows.clone()].as_chunks::<2>().0;
    for (own, other) in into.0[rows].as_chunks_mut::<2>().0.iter_mut().zip(others) {
        let first = load(own.as_flattened());
        store(own.as_flattened_mut(), _mm256_blendv_epi8(first, mixed(first, load(other.as_flattened())), inside));
    }
}

#[target_feature(enable = "avx2")]
pub fn average(into: &mut Pixels, other: &Pixels, area: Area) {
    mix(into, other, area, area.luma_rows(), |a, b| _mm256_avg_epu8(a, b));
    mix(into, other, area, area.chroma_rows(), |a, b| _mm256_avg_epu8(a, b));
}

#[target_feature(enable = "avx2")]
pub fn weigh(into: &mut Pixels, other: &Pixels, area: Area, [y, cb, cr]: &[Blend; 3]) {
    weigh_rows(into, other, area, area.luma_rows(), [y, y]);
    weigh_rows(into, other, area, area.chroma_rows(), [cb, cr]);
}

/// The blends are for even and odd columns.
#[inline]
#[target_feature(enable = "avx2")]
fn weigh_rows(into: &mut Pixels, other: &Pixels, area: Area, rows: Range<usize>, [even, odd]: [&Blend; 2]) {
    let offsets = word_pairs(even.offset, odd.offset);
    let fits_words = |blend: &Blend| blend.shift > 0 && blend.scales[0].abs() + blend.scales[1].abs() < 128;
    if fits_words(even) && fits_words(odd) {
        let bytes = |blend: &Blend| i16::from_le_bytes(blend.scales.map(|scale| scale as u8));
        let scales = word_pairs(bytes(even), bytes(odd));
        let divisors = word_pairs(1 << (15 - even.shift), 1 << (15 - odd.shift));
        let weighed =
            |pairs| _mm256_add_epi16(_mm256_mulhrs_epi16(_mm256_maddubs_epi16(pairs, scales), divisors), offsets);
        mix(into, other, area, rows, |a, b| {
            _mm256_packus_epi16(weighed(_mm256_unpacklo_epi8(a, b)), weighed(_mm256_unpackhi_epi8(a, b)))
        });
        return;
    }
    let by_turns = |even: __m256i, odd: __m256i| _mm256_blend_epi32::<0b1010_1010>(even, odd);
    let scales = by_turns(word_pairs(even.scales[0], even.scales[1]), word_pairs(odd.scales[0], odd.scales[1]));
    let shifts = by_turns(_mm256_set1_epi32(even.shift.into()), _mm256_set1_epi32(odd.shift.into()));
    let halves = _mm256_srli_epi32::<1>(_mm256_sllv_epi32(_mm256_set1_epi32(1), shifts));
    let zero = _mm256_setzero_si256();
    let divided = |words| _mm256_srav_epi32(_mm256_add_epi32(_mm256_madd_epi16(words, scales), halves), shifts);
    let weighed = |pairs| {
        let words =
            _mm256_packs_epi32(divided(_mm256_unpacklo_epi8(pairs, zero)), divided(_mm256_unpackhi_epi8(pairs, zero)));
        _mm256_adds_epi16(words, offsets)
    };
    mix(into, other, area, rows, |a, b| {
        _mm256_packus_epi16(weighed(_mm256_unpacklo_epi8(a, b)), weighed(_mm256_unpackhi_epi8(a, b)))
    });
}
