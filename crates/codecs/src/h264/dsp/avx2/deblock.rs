//! The deblocking filter. A register has one word for each of the 16 lines across an edge. `p` is the side before the
//! edge and `q` the side after it, each from the edge outwards.

use super::memory::{halves, pack_rows, word_pairs};
use crate::h264::dsp::operands::{Edge, Filter, Strengths};
use std::arch::x86_64::*;

type Words = __m256i;

/// Rows of a frame whose bounds have been checked.
struct Rows<'a> {
    samples: &'a mut [u8],
    stride: usize,
}

impl<'a> Rows<'a> {
    /// So many rows of `width` bytes, from `before` bytes ahead of the edge's origin.
    #[inline(always)]
    fn new(samples: &'a mut [u8], edge: Edge, before: usize, rows: usize, width: usize) -> Self {
        assert!(edge.stride < 1 << 16);
        Self { samples: &mut samples[edge.origin - before..][..(rows - 1) * edge.stride + width], stride: edge.stride }
    }

    /// Callers keep to the rows and the width that they gave `new`.
    #[inline(always)]
    fn at(&mut self, row: usize) -> *mut u8 {
        self.samples.as_mut_ptr().wrapping_add(row * self.stride)
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn words(&mut self, row: usize) -> Words {
        // SAFETY: the rows are 16 wide.
        _mm256_cvtepu8_epi16(unsafe { _mm_loadu_si128(self.at(row).cast()) })
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn set_words(&mut self, rows: [usize; 2], first: Words, second: Words) {
        // SAFETY: the rows are 16 wide.
        unsafe { _mm256_storeu2_m128i(self.at(rows[1]).cast(), self.at(rows[0]).cast(), pack_rows(first, second)) }
    }

    /// Eight bytes of a row in one half, and of the row `apart` below it in the other.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn eights(&mut self, row: usize, apart: usize) -> __m256i {
        // SAFETY: the rows are 8 wide.
        let [upper, lower] = [row, row + apart].map(|row| unsafe { self.at(row).cast::<i64>().read_unaligned() });
        _mm256_blend_epi32::<0xF0>(_mm256_set1_epi64x(upper), _mm256_set1_epi64x(lower))
    }

    /// Each half has two rows.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn set_eights(&mut self, row: usize, apart: usize, bytes: __m256i) {
        for (row, two) in [row, row + apart].into_iter().zip(halves(bytes)) {
            // SAFETY: the rows are 8 wide.
            unsafe {
                self.at(row).cast::<i64>().write_unaligned(_mm_cvtsi128_si64(two));
                self.at(row + 1).cast::<i64>().write_unaligned(_mm_extract_epi64::<1>(two));
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn add(a: Words, b: Words) -> Words {
    _mm256_add_epi16(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn sub(a: Words, b: Words) -> Words {
    _mm256_sub_epi16(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn and(a: Words, b: Words) -> Words {
    _mm256_and_si256(a, b)
}

#[inline]
#[target_feature(enable = "avx2")]
fn are_near(a: Words, b: Words, limit: Words) -> Words {
    _mm256_cmpgt_epi16(limit, _mm256_abs_epi16(sub(a, b)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn clipped(value: Words, clip: Words) -> Words {
    _mm256_min_epi16(_mm256_max_epi16(value, sub(_mm256_setzero_si256(), clip)), clip)
}

/// Rounded to the nearest.
#[inline]
#[target_feature(enable = "avx2")]
fn divided(value: Words, divisor: i32) -> Words {
    _mm256_mulhrs_epi16(value, _mm256_set1_epi16((32768 / divisor) as i16))
}

/// For each line.
struct Limits {
    alpha: Words,
    beta: Words,
    clip: Words,
}

impl Limits {
    /// The filters are for even and odd lines.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(strengths: Strengths, [even, odd]: [Filter; 2]) -> Self {
        let segments = _mm_setr_epi8(0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3);
        let indices =
            _mm_add_epi8(_mm_shuffle_epi8(_mm_cvtsi32_si128(strengths.0 as i32), segments), _mm_set1_epi16(0x0400));
        let table = |filter: Filter| i32::from_le_bytes(filter.clips.map(|clip| clip as u8));
        Self {
            alpha: word_pairs(even.alpha as i16, odd.alpha as i16),
            beta: word_pairs(even.beta as i16, odd.beta as i16),
            clip: _mm256_cvtepi8_epi16(_mm_shuffle_epi8(_mm_setr_epi32(table(even), table(odd), 0, 0), indices)),
        }
    }

    /// The lines whose step is small enough to be an artefact.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn applying(&self, p: &[Words], q: &[Words]) -> Words {
        and(are_near(p[0], q[0], self.alpha), and(are_near(p[1], p[0], self.beta), are_near(q[1], q[0], self.beta)))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn with_strength(&self) -> Words {
        _mm256_cmpgt_epi16(self.clip, _mm256_set1_epi16(-1))
    }
}

/// Draws the two nearest samples together.
#[inline]
#[target_feature(enable = "avx2")]
fn narrow(p: &mut [Words], q: &mut [Words], clip: Words) {
    let delta = clipped(divided(add(_mm256_slli_epi16::<2>(sub(q[0], p[0])), sub(p[1], q[1])), 8), clip);
    p[0] = add(p[0], delta);
    q[0] = sub(q[0], delta);
}

#[inline]
#[target_feature(enable = "avx2")]
fn three_taps(own: &[Words], other: &[Words], applying: Words) -> Words {
    _mm256_blendv_epi8(own[0], divided(add(add(own[1], own[1]), add(own[0], other[1])), 4), applying)
}

#[inline]
#[target_feature(enable = "avx2")]
fn normal_luma(p: &mut [Words], q: &mut [Words], limits: &Limits) {
    let applying = and(limits.applying(p, q), limits.with_strength());
    let clip = and(limits.clip, applying);
    let flat = [and(are_near(p[2], p[0], limits.beta), applying), and(are_near(q[2], q[0], limits.beta), applying)];
    let middle = _mm256_avg_epu16(p[0], q[0]);
    let second = |own: &[Words], flat| {
        add(own[1], clipped(sub(_mm256_srli_epi16::<1>(add(own[2], middle)), own[1]), and(clip, flat)))
    };
    let seconds = [second(p, flat[0]), second(q, flat[1])];
    narrow(p, q, sub(sub(clip, flat[0]), flat[1]));
    p[1] = seconds[0];
    q[1] = seconds[1];
}

#[inline]
#[target_feature(enable = "avx2")]
fn strong_luma(p: &mut [Words; 4], q: &mut [Words; 4], limits: &Limits) {
    let applying = limits.applying(p, q);
    let is_gentle =
        and(are_near(p[0], q[0], add(_mm256_srli_epi16::<2>(limits.alpha), _mm256_set1_epi16(2))), applying);
    let filtered = |own: &[Words; 4], other: &[Words; 4]| {
        let is_flat = and(are_near(own[2], own[0], limits.beta), is_gentle);
        let inner = add(add(own[1], own[0]), other[0]);
        let four = add(own[2], inner);
        let outer = add(own[3], own[2]);
        [
            _mm256_blendv_epi8(three_taps(own, other, applying), divided(add(add(four, inner), other[1]), 8), is_flat),
            _mm256_blendv_epi8(own[1], divided(four, 4), is_flat),
            _mm256_blendv_epi8(own[2], divided(add(add(outer, outer), four), 8), is_flat),
            own[3],
        ]
    };
    [*p, *q] = [filtered(p, q), filtered(q, p)];
}

#[inline]
#[target_feature(enable = "avx2")]
fn filter_chroma(p: &mut [Words; 2], q: &mut [Words; 2], strengths: Strengths, filters: &[Filter; 2]) {
    let limits = Limits::new(strengths, *filters);
    let applying = limits.applying(p, q);
    if strengths == Strengths::STRONG {
        [p[0], q[0]] = [three_taps(p, q, applying), three_taps(q, p, applying)];
    } else {
        narrow(p, q, and(add(limits.clip, _mm256_set1_epi16(1)), applying));
    }
}

#[target_feature(enable = "avx2")]
pub fn horizontal_luma(samples: &mut [u8], edge: Edge, strengths: Strengths, filter: Filter) {
    let limits = Limits::new(strengths, [filter; 2]);
    let mut rows = Rows::new(samples, edge, 4 * edge.stride, 8, 16);
    let mut p = [rows.words(3), rows.words(2), rows.words(1), rows.words(0)];
    let mut q = [rows.words(4), rows.words(5), rows.words(6), rows.words(7)];
    if strengths == Strengths::STRONG {
        strong_luma(&mut p, &mut q, &limits);
        rows.set_words([1, 6], p[2], q[2]);
    } else {
        normal_luma(&mut p, &mut q, &limits);
    }
    rows.set_words([2, 5], p[1], q[1]);
    rows.set_words([3, 4], p[0], q[0]);
}

#[target_feature(enable = "avx2")]
pub fn horizontal_chroma(samples: &mut [u8], edge: Edge, strengths: Strengths, filters: &[Filter; 2]) {
    let mut rows = Rows::new(samples, edge, 2 * edge.stride, 4, 16);
    let mut p = [rows.words(1), rows.words(0)];
    let mut q = [rows.words(2), rows.words(3)];
    filter_chroma(&mut p, &mut q, strengths, filters);
    rows.set_words([1, 2], p[0], q[0]);
}

/// Each half of each argument has two lines of eight bytes, interleaved. Each half of each result has two of the
/// eight lines across those, one after the other.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose_pairs([a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let near = [_mm256_unpacklo_epi16(a, b), _mm256_unpacklo_epi16(c, d)];
    let far = [_mm256_unpackhi_epi16(a, b), _mm256_unpackhi_epi16(c, d)];
    [
        _mm256_unpacklo_epi32(near[0], near[1]),
        _mm256_unpackhi_epi32(near[0], near[1]),
        _mm256_unpacklo_epi32(far[0], far[1]),
        _mm256_unpackhi_epi32(far[0], far[1]),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn widened(two_lines: __m256i) -> [Words; 2] {
    [_mm256_unpacklo_epi8(two_lines, _mm256_setzero_si256()), _mm256_unpackhi_epi8(two_lines, _mm256_setzero_si256())]
}

#[target_feature(enable = "avx2")]
pub fn vertical_luma(samples: &mut [u8], edge: Edge, strengths: Strengths, filter: Filter) {
    let limits = Limits::new(strengths, [filter; 2]);
    let mut rows = Rows::new(samples, edge, 4, 16, 8);
    let mut pair = |row: usize| _mm256_unpacklo_epi8(rows.eights(row, 8), rows.eights(row + 1, 8));
    let columns = transpose_pairs([pair(0), pair(2), pair(4), pair(6)]);
    let [p3, p2] = widened(columns[0]);
    let [p1, p0] = widened(columns[1]);
    let [q0, q1] = widened(columns[2]);
    let [q2, q3] = widened(columns[3]);
    let mut p = [p0, p1, p2, p3];
    let mut q = [q0, q1, q2, q3];
    if strengths == Strengths::STRONG {
        strong_luma(&mut p, &mut q, &limits);
    } else {
        normal_luma(&mut p, &mut q, &limits);
    }
    let even = [_mm256_packus_epi16(p[3], p[1]), _mm256_packus_epi16(q[0], q[2])];
    let odd = [_mm256_packus_epi16(p[2], p[0]), _mm256_packus_epi16(q[1], q[3])];
    let lines = transpose_pairs([
        _mm256_unpacklo_epi8(even[0], odd[0]),
        _mm256_unpackhi_epi8(even[0], odd[0]),
        _mm256_unpacklo_epi8(even[1], odd[1]),
        _mm256_unpackhi_epi8(even[1], odd[1]),
    ]);
    for (pair, bytes) in lines.into_iter().enumerate() {
        rows.set_eights(2 * pair, 8, bytes);
    }
}

/// Transposes pairs of bytes, in blocks of four by four. Each half of each register has two lines.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose_chroma([first, second]: [__m256i; 2]) -> [__m256i; 2] {
    let even = _mm256_unpacklo_epi16(first, second);
    let odd = _mm256_unpackhi_epi16(first, second);
    [_mm256_unpacklo_epi16(even, odd), _mm256_unpackhi_epi16(even, odd)]
}

#[target_feature(enable = "avx2")]
pub fn vertical_chroma(samples: &mut [u8], edge: Edge, strengths: Strengths, filters: &[Filter; 2]) {
    let mut rows = Rows::new(samples, edge, 4, 8, 8);
    let mut pair = |row: usize| _mm256_blend_epi32::<0b1100_1100>(rows.eights(row, 4), rows.eights(row + 1, 4));
    let columns = transpose_chroma([pair(0), pair(2)]);
    let [p1, p0] = widened(columns[0]);
    let mut p = [p0, p1];
    let mut q = widened(columns[1]);
    filter_chroma(&mut p, &mut q, strengths, filters);
    let lines = transpose_chroma([_mm256_packus_epi16(p[1], p[0]), _mm256_packus_epi16(q[0], q[1])]);
    rows.set_eights(0, 4, lines[0]);
    rows.set_eights(2, 4, lines[1]);
}
