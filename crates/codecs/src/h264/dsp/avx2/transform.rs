//! Transforms and errors. A register holds a row of four 4x4 blocks, or of two 8x8 ones.

use super::memory::{halves, load, load_half, pack_rows, store};
use crate::h264::dsp::blocks::{Coefficients, Pixels};
use crate::h264::dsp::butterflies::{Lanes, forward_4, forward_8, inverse_4, inverse_8};
use crate::h264::dsp::operands::Threshold;
use std::arch::x86_64::*;

/// Only this file's functions make one, and they run only with AVX2.
#[derive(Clone, Copy)]
struct Row(__m256i);

impl Lanes for Row {
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: a `Row` exists, so AVX2 does.
        Self(unsafe { _mm256_add_epi16(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        // SAFETY: as above.
        Self(unsafe { _mm256_sub_epi16(self.0, other.0) })
    }

    #[inline(always)]
    fn half(self) -> Self {
        // SAFETY: as above.
        Self(unsafe { _mm256_srai_epi16::<1>(self.0) })
    }

    #[inline(always)]
    fn quarter(self) -> Self {
        // SAFETY: as above.
        Self(unsafe { _mm256_srai_epi16::<2>(self.0) })
    }
}

/// Interleaves words and then pairs of words: each result has two columns of four rows.
#[inline]
#[target_feature(enable = "avx2")]
fn columns([Row(a), Row(b), Row(c), Row(d)]: [Row; 4]) -> [__m256i; 4] {
    let left = [_mm256_unpacklo_epi16(a, b), _mm256_unpacklo_epi16(c, d)];
    let right = [_mm256_unpackhi_epi16(a, b), _mm256_unpackhi_epi16(c, d)];
    [
        _mm256_unpacklo_epi32(left[0], left[1]),
        _mm256_unpackhi_epi32(left[0], left[1]),
        _mm256_unpacklo_epi32(right[0], right[1]),
        _mm256_unpackhi_epi32(right[0], right[1]),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn joined(first: __m256i, second: __m256i) -> [Row; 2] {
    [Row(_mm256_unpacklo_epi64(first, second)), Row(_mm256_unpackhi_epi64(first, second))]
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose_4(rows: [Row; 4]) -> [Row; 4] {
    let pairs = columns(rows);
    let [a, b] = joined(pairs[0], pairs[2]);
    let [c, d] = joined(pairs[1], pairs[3]);
    [a, b, c, d]
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose_8([a, b, c, d, e, f, g, h]: [Row; 8]) -> [Row; 8] {
    let upper = columns([a, b, c, d]);
    let lower = columns([e, f, g, h]);
    let [a, b] = joined(upper[0], lower[0]);
    let [c, d] = joined(upper[1], lower[1]);
    let [e, f] = joined(upper[2], lower[2]);
    let [g, h] = joined(upper[3], lower[3]);
    [a, b, c, d, e, f, g, h]
}

/// Takes rows of coefficients, and leaves zeros.
#[inline]
#[target_feature(enable = "avx2")]
fn take<const SIZE: usize>(coefficients: &mut Coefficients, top: usize) -> [Row; SIZE] {
    let mut rows = [Row(_mm256_setzero_si256()); SIZE];
    for (row, slots) in rows.iter_mut().zip(&mut coefficients.0.as_chunks_mut::<16>().0[top..top + SIZE]) {
        *row = Row(load(slots));
        store(slots, _mm256_setzero_si256());
    }
    rows
}

#[inline]
#[target_feature(enable = "avx2")]
fn widened(row: &[u8; 16]) -> __m256i {
    _mm256_cvtepu8_epi16(load_half(row))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add<const SIZE: usize>(residual: [Row; SIZE], onto: &mut Pixels, top: usize) {
    let sum = |residual: Row, row| _mm256_add_epi16(_mm256_mulhrs_epi16(residual.0, _mm256_set1_epi16(512)), row);
    for (pair, residual) in onto.0[top..top + SIZE].as_chunks_mut::<2>().0.iter_mut().zip(residual.as_chunks::<2>().0) {
        let samples = pack_rows(sum(residual[0], widened(&pair[0])), sum(residual[1], widened(&pair[1])));
        store(pair.as_flattened_mut(), samples);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn shuffled([a, b, c, d]: [Row; 4], order: __m128i) -> [Row; 4] {
    let shuffle = |row: Row| Row(_mm256_shuffle_epi8(row.0, _mm256_broadcastsi128_si256(order)));
    [shuffle(a), shuffle(b), shuffle(c), shuffle(d)]
}

#[target_feature(enable = "avx2")]
pub fn inverse_4x4(coefficients: &mut Coefficients, onto: &mut Pixels, strip: usize) {
    let mut residual = inverse_4(transpose_4(inverse_4(take(coefficients, 4 * strip))));
    if 4 * strip >= Pixels::CHROMA_ROW {
        residual = shuffled(residual, _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15));
    }
    add(residual, onto, 4 * strip);
}

#[target_feature(enable = "avx2")]
pub fn inverse_8x8(coefficients: &mut Coefficients, onto: &mut Pixels, half: usize) {
    let top = half % 2 * 8;
    add(inverse_8(transpose_8(inverse_8(take(coefficients, top)))), onto, top);
}

#[inline]
#[target_feature(enable = "avx2")]
fn differences<const SIZE: usize>(source: &Pixels, prediction: &Pixels, top: usize) -> [Row; SIZE] {
    let mut rows = [Row(_mm256_setzero_si256()); SIZE];
    for ((row, source), prediction) in
        rows.iter_mut().zip(&source.0[top..top + SIZE]).zip(&prediction.0[top..top + SIZE])
    {
        *row = Row(_mm256_sub_epi16(widened(source), widened(prediction)));
    }
    rows
}

/// Stores two rows. Returns a bit for each significant coefficient: eight of each row, then their other eight.
#[inline]
#[target_feature(enable = "avx2")]
fn keep(rows: &[Row], top: usize, into: &mut Coefficients, threshold: Threshold) -> u32 {
    let mut is_small = |row: usize| {
        let slot = 16 * (top + row);
        store(&mut into.0[slot..], rows[row].0);
        let limits =
            _mm256_mulhi_epu16(load(&threshold.steps[slot % 128..]), _mm256_set1_epi16(threshold.factor as i16));
        _mm256_cmpeq_epi16(_mm256_subs_epu16(_mm256_abs_epi16(rows[row].0), limits), _mm256_setzero_si256())
    };
    !_mm256_movemask_epi8(_mm256_packs_epi16(is_small(0), is_small(1))) as u32
}

#[target_feature(enable = "avx2,bmi2")]
pub fn forward_4x4(
    source: &Pixels,
    prediction: &Pixels,
    strip: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u16; 4] {
    let top = 4 * strip.min(5);
    let mut rows = differences(source, prediction, top);
    if top >= Pixels::CHROMA_ROW {
        rows = shuffled(rows, _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    }
    let rows = forward_4(transpose_4(forward_4(rows)));
    let bits =
        u64::from(keep(&rows[..2], top, into, threshold)) | u64::from(keep(&rows[2..], top + 2, into, threshold)) << 32;
    let block = |first_bit: u32| _pext_u64(bits, 0x0000_0F0F_0000_0F0F << first_bit) as u16;
    [block(0), block(4), block(16), block(20)]
}

#[target_feature(enable = "avx2")]
pub fn forward_8x8(
    source: &Pixels,
    prediction: &Pixels,
    half: usize,
    into: &mut Coefficients,
    threshold: Threshold,
) -> [u64; 2] {
    let top = half % 2 * 8;
    let rows = forward_8(transpose_8(forward_8(differences(source, prediction, top))));
    let mut blocks = [0; 2];
    for row in [0, 2, 4, 6] {
        let bits = keep(&rows[row..], top + row, into, threshold);
        blocks[0] |= u64::from(bits & 0xFFFF) << (8 * row);
        blocks[1] |= u64::from(bits >> 16) << (8 * row);
    }
    blocks
}

/// Partial sums for the left and the right half of eight rows.
#[inline]
#[target_feature(enable = "avx2")]
fn errors(a: &Pixels, b: &Pixels, top: usize) -> __m256i {
    let mut sums = [_mm256_setzero_si256(); 2];
    let squares = |pairs| {
        let differences = _mm256_maddubs_epi16(pairs, _mm256_set1_epi16(-255));
        _mm256_madd_epi16(differences, differences)
    };
    for row in [top, top + 2, top + 4, top + 6] {
        let a = load(a.0[row..].as_flattened());
        let b = load(b.0[row..].as_flattened());
        sums[0] = _mm256_add_epi32(sums[0], squares(_mm256_unpacklo_epi8(a, b)));
        sums[1] = _mm256_add_epi32(sums[1], squares(_mm256_unpackhi_epi8(a, b)));
    }
    _mm256_hadd_epi32(sums[0], sums[1])
}

#[target_feature(enable = "avx2")]
pub fn luma_errors(a: &Pixels, b: &Pixels) -> [u32; 4] {
    let [even_rows, odd_rows] = halves(_mm256_hadd_epi32(errors(a, b, 0), errors(a, b, 8)));
    // SAFETY: both types are 16 bytes of any value.
    unsafe { std::mem::transmute(_mm_add_epi32(even_rows, odd_rows)) }
}

#[target_feature(enable = "avx2")]
pub fn chroma_error(a: &Pixels, b: &Pixels) -> u32 {
    total(errors(a, b, Pixels::CHROMA_ROW))
}

/// It loads no more of a row than the block has, since that is how its prediction was just stored.
#[target_feature(enable = "avx2")]
pub fn block_error(a: &Pixels, b: &Pixels, block: usize, is_8x8: bool) -> u32 {
    let squares = |a: __m128i, b: __m128i| {
        let differences = _mm256_sub_epi16(_mm256_cvtepu8_epi16(a), _mm256_cvtepu8_epi16(b));
        _mm256_madd_epi16(differences, differences)
    };
    let mut sums = _mm256_setzero_si256();
    if is_8x8 {
        let row =
            |pixels: &Pixels, y: usize| i64::from_le_bytes(pixels.0[(block & 8) + y].as_chunks().0[block / 2 % 2]);
        for y in [0, 2, 4, 6] {
            let two = |pixels: &Pixels| _mm_set_epi64x(row(pixels, y + 1), row(pixels, y));
            sums = _mm256_add_epi32(sums, squares(two(a), two(b)));
        }
    } else {
        let row = |pixels: &Pixels, y: usize| i32::from_le_bytes(pixels.0[(block & 12) + y].as_chunks().0[block % 4]);
        let four = |pixels: &Pixels| _mm_setr_epi32(row(pixels, 0), row(pixels, 1), row(pixels, 2), row(pixels, 3));
        sums = squares(four(a), four(b));
    }
    total(sums)
}

#[inline]
#[target_feature(enable = "avx2")]
fn total(sums: __m256i) -> u32 {
    let [first, second] = halves(sums);
    let four = _mm_add_epi32(first, second);
    let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    (_mm_cvtsi128_si32(two) + _mm_extract_epi32::<1>(two)) as u32
}
