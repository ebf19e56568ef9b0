//! Intra prediction. A block's edge is filtered as a whole, and each mode is then a shuffle.

use super::memory::{halves, load, load_half, pack_rows, store, store_low, word_pairs};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::intra::{LargeEdge, SmallEdge, Tap, tap};
use crate::h264::dsp::operands::Gradient;
use std::arch::x86_64::*;

/// For each sample of a block, an index into 16 samples of its edge under one filter, and a negative one under the other.
#[derive(Clone, Copy)]
struct Shuffles<const AREA: usize> {
    /// The first of those 16.
    first: usize,
    /// The mode copies, so two taps are to fall on one sample.
    copies: bool,
    two_taps: [i8; AREA],
    three_taps: [i8; AREA],
}

impl<const AREA: usize> Shuffles<AREA> {
    const fn all(size: usize, firsts: [usize; 9]) -> [Self; 9] {
        let mut all = [Self { first: 0, copies: false, two_taps: [-1; AREA], three_taps: [-1; AREA] }; 9];
        let mut at = 0;
        while at < 9 * AREA {
            let mode = at / AREA;
            let sample = at % AREA;
            let own = &mut all[mode];
            own.first = firsts[mode];
            own.copies = mode < 3;
            match tap(mode as u8, size, sample % size, sample / size) {
                Tap::Copy(index) | Tap::Two(index) => own.two_taps[sample] = (index - own.first) as i8,
                Tap::Three(index) => own.three_taps[sample] = (index - own.first) as i8,
            }
            at += 1;
        }
        all
    }
}

static SMALL: [Shuffles<16>; 9] = Shuffles::all(4, [0; 9]);
static LARGE: [Shuffles<64>; 9] = Shuffles::all(8, [11, 1, 1, 11, 2, 2, 2, 11, 1]);

/// `(before + 2 * own + after + 2) >> 2`, within bytes.
#[inline]
#[target_feature(enable = "avx2")]
fn three_taps(before: __m256i, own: __m256i, after: __m256i) -> __m256i {
    let rounding = _mm256_and_si256(_mm256_xor_si256(before, after), _mm256_set1_epi8(1));
    _mm256_avg_epu8(_mm256_sub_epi8(_mm256_avg_epu8(before, after), rounding), own)
}

#[target_feature(enable = "avx2")]
pub fn intra_4x4(into: &mut Pixels, block: usize, edge: SmallEdge, mode: u8) {
    let shuffles = &SMALL[usize::from(mode)];
    let own = _mm_set_epi64x((edge.0 >> 64) as i64, edge.0 as i64);
    let before = _mm_slli_si128::<1>(own);
    let after = _mm_srli_si128::<1>(own);
    let two = _mm_blendv_epi8(_mm_avg_epu8(own, after), own, _mm_set1_epi8(-i8::from(shuffles.copies)));
    let wide = |half| _mm256_zextsi128_si256(half);
    let three = _mm256_castsi256_si128(three_taps(wide(before), wide(own), wide(after)));
    let mut samples = _mm_or_si128(
        _mm_shuffle_epi8(two, load_half(&shuffles.two_taps)),
        _mm_shuffle_epi8(three, load_half(&shuffles.three_taps)),
    );
    for row in &mut into.0[block & 12..][..4] {
        store_low::<4>(&mut row[block % 4 * 4..], samples);
        samples = _mm_srli_si128::<4>(samples);
    }
}

#[target_feature(enable = "avx2")]
pub fn intra_8x8(into: &mut Pixels, block: usize, edge: &LargeEdge, mode: u8) {
    let shuffles = &LARGE[usize::from(mode)];
    let from = |first: usize| _mm256_broadcastsi128_si256(load_half(&edge.0[first % 16..]));
    let own = from(shuffles.first);
    let two = _mm256_avg_epu8(own, from(shuffles.first + usize::from(!shuffles.copies)));
    let three = three_taps(from(shuffles.first - 1), own, from(shuffles.first + 1));
    let left = (block & 2) * 4;
    for (half, rows) in into.0[block & 8..][..8].as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let [upper, lower] = halves(_mm256_or_si256(
            _mm256_shuffle_epi8(two, load(&shuffles.two_taps[32 * half..])),
            _mm256_shuffle_epi8(three, load(&shuffles.three_taps[32 * half..])),
        ));
        store_low::<8>(&mut rows[0][left..], upper);
        store_low::<8>(&mut rows[1][left..], _mm_unpackhi_epi64(upper, upper));
        store_low::<8>(&mut rows[2][left..], lower);
        store_low::<8>(&mut rows[3][left..], _mm_unpackhi_epi64(lower, lower));
    }
}

#[target_feature(enable = "avx2")]
pub fn smooth(edge: &mut LargeEdge) {
    let own = load(&edge.0);
    let swapped = _mm256_permute2x128_si256::<1>(own, own);
    let smoothed = three_taps(_mm256_alignr_epi8::<15>(own, swapped), own, _mm256_alignr_epi8::<1>(swapped, own));
    let ends_repeated = _mm256_setr_m128i(
        _mm_setr_epi8(2, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15),
        _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10, 10, 10, 10),
    );
    store(&mut edge.0, _mm256_shuffle_epi8(smoothed, ends_repeated));
}

/// The gradients are for even and odd bytes, whose positions are `columns`.
#[inline]
#[target_feature(enable = "avx2")]
fn plane(rows: &mut [[u8; 16]], columns: __m256i, [even, odd]: [Gradient; 2]) {
    let down = word_pairs(even.down, odd.down);
    let mut row = _mm256_add_epi16(
        word_pairs(even.origin, odd.origin),
        _mm256_mullo_epi16(columns, word_pairs(even.across, odd.across)),
    );
    for pair in rows.as_chunks_mut::<2>().0 {
        let next = _mm256_add_epi16(row, down);
        store(pair.as_flattened_mut(), pack_rows(_mm256_srai_epi16::<5>(row), _mm256_srai_epi16::<5>(next)));
        row = _mm256_add_epi16(next, down);
    }
}

#[target_feature(enable = "avx2")]
pub fn luma_plane(into: &mut Pixels, gradient: Gradient) {
    let columns = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    plane(&mut into.0[..Pixels::CHROMA_ROW], columns, [gradient; 2]);
}

#[target_feature(enable = "avx2")]
pub fn chroma_plane(into: &mut Pixels, gradients: [Gradient; 2]) {
    let columns = _mm256_setr_epi16(0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7);
    plane(&mut into.0[Pixels::CHROMA_ROW..], columns, gradients);
}
