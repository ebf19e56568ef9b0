//! Fractional sample interpolation.
//!
//! Each half of a register works on eight luma samples: the two halves of a row in a block that is 16 wide, and else
//! a row of the block's upper half and one of its lower half. Rows are made two at a time.

use super::memory::{byte_pairs, halves, pack_rows, store, store_low};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::{Area, Window};
use std::arch::x86_64::*;

/// Walks down the rows of a window whose bounds have been checked.
#[derive(Clone, Copy)]
struct Rows {
    at: *const u8,
    stride: usize,
    /// From the first half's samples to the second's.
    apart: usize,
}

impl Rows {
    #[inline(always)]
    fn moved(self, right: isize, down: isize) -> Self {
        Self { at: self.at.wrapping_offset(right + down * self.stride as isize), ..self }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next(&mut self) -> __m256i {
        // SAFETY: `luma` and `chroma` check that the window holds all the rows that they walk, and `REACH` bytes of the last.
        let row = unsafe { _mm256_loadu2_m128i(self.at.add(self.apart).cast(), self.at.cast()) };
        *self = self.moved(0, 1);
        row
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_two(&mut self) -> __m256i {
        let upper = self.next();
        _mm256_unpacklo_epi64(upper, self.next())
    }

    /// The six taps along a row that starts two samples early.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_sums(&mut self) -> __m256i {
        let row = self.next();
        let order = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
        let from = |first: i8| _mm256_shuffle_epi8(row, _mm256_add_epi8(order, _mm256_set1_epi8(first)));
        six_taps(from(0), from(2), from(4))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_two_across(&mut self) -> __m256i {
        let upper = self.next_sums();
        scaled(upper, self.next_sums())
    }
}

/// Each argument has two neighbouring taps by turns.
#[inline]
#[target_feature(enable = "avx2")]
fn six_taps(before: __m256i, middle: __m256i, after: __m256i) -> __m256i {
    let outer = _mm256_add_epi16(
        _mm256_maddubs_epi16(before, byte_pairs(1, -5)),
        _mm256_maddubs_epi16(after, byte_pairs(-5, 1)),
    );
    _mm256_add_epi16(outer, _mm256_maddubs_epi16(middle, byte_pairs(20, 20)))
}

/// Two rows of sums as samples.
#[inline]
#[target_feature(enable = "avx2")]
fn scaled(upper: __m256i, lower: __m256i) -> __m256i {
    let one_32nd = _mm256_set1_epi16(1024);
    _mm256_packus_epi16(_mm256_mulhrs_epi16(upper, one_32nd), _mm256_mulhrs_epi16(lower, one_32nd))
}

/// Half positions between rows.
struct Down {
    rows: Rows,
    /// Each of the last five rows but one, interleaved with the next.
    pairs: [__m256i; 4],
    last: __m256i,
}

impl Down {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(origin: Rows) -> Self {
        let mut rows = origin.moved(0, -2);
        let mut down = Self { last: rows.next(), rows, pairs: [_mm256_setzero_si256(); 4] };
        down.pairs = [down.next_pair(), down.next_pair(), down.next_pair(), down.next_pair()];
        down
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_pair(&mut self) -> __m256i {
        let before = std::mem::replace(&mut self.last, self.rows.next());
        _mm256_unpacklo_epi8(before, self.last)
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_two(&mut self) -> __m256i {
        let [a, b, c, d] = self.pairs;
        self.pairs = [c, d, self.next_pair(), self.next_pair()];
        scaled(six_taps(a, c, self.pairs[2]), six_taps(b, d, self.pairs[3]))
    }
}

/// Half positions between both rows and columns.
struct Centre {
    rows: Rows,
    /// Of the last five rows.
    sums: [__m256i; 5],
}

impl Centre {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(origin: Rows) -> Self {
        let mut rows = origin.moved(-2, -2);
        Self { sums: [rows.next_sums(), rows.next_sums(), rows.next_sums(), rows.next_sums(), rows.next_sums()], rows }
    }

    /// Dividing by four on the way keeps to 16 bits. What saturates would be clipped anyway.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn filter([a, b, c, d, e, f]: [__m256i; 6]) -> __m256i {
        let outer = _mm256_add_epi16(a, f);
        let near = _mm256_add_epi16(b, e);
        let inner = _mm256_add_epi16(c, d);
        let partial = _mm256_sub_epi16(_mm256_srai_epi16::<2>(_mm256_sub_epi16(outer, near)), near);
        let sixteenth = _mm256_add_epi16(_mm256_srai_epi16::<2>(_mm256_adds_epi16(partial, inner)), inner);
        _mm256_mulhrs_epi16(sixteenth, _mm256_set1_epi16(512))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn next_two(&mut self) -> __m256i {
        let [a, b, c, d, e] = self.sums;
        self.sums = [c, d, e, self.rows.next_sums(), self.rows.next_sums()];
        let [.., f, g] = self.sums;
        _mm256_packus_epi16(Self::filter([a, b, c, d, e, f]), Self::filter([b, c, d, e, f, g]))
    }

    /// The same two rows, or those one further down, at half positions between columns only.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn last_two_across(&self, is_lower: bool) -> __m256i {
        if is_lower { scaled(self.sums[1], self.sums[2]) } else { scaled(self.sums[0], self.sums[1]) }
    }
}

/// Fills a block with what `next_two` gives.
#[inline]
#[target_feature(enable = "avx2")]
fn fill<const WIDTH: usize>(into: &mut Pixels, area: Area, mut next_two: impl FnMut() -> __m256i) {
    let rows = &mut into.0[area.luma_rows()];
    if WIDTH == 16 {
        for pair in rows.as_chunks_mut::<2>().0 {
            store(pair.as_flattened_mut(), _mm256_permute4x64_epi64::<0b11_01_10_00>(next_two()));
        }
        return;
    }
    let left = usize::from(area.x) & (16 - WIDTH);
    let (upper, lower) = rows.split_at_mut(rows.len() / 2);
    for (upper, lower) in upper.as_chunks_mut::<2>().0.iter_mut().zip(lower.as_chunks_mut::<2>().0) {
        let [first, second] = halves(next_two());
        store_low::<WIDTH>(&mut upper[0][left..], first);
        store_low::<WIDTH>(&mut upper[1][left..], _mm_unpackhi_epi64(first, first));
        store_low::<WIDTH>(&mut lower[0][left..], second);
        store_low::<WIDTH>(&mut lower[1][left..], _mm_unpackhi_epi64(second, second));
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn luma_of_width<const WIDTH: usize>(into: &mut Pixels, area: Area, window: &Window) {
    let apart = if WIDTH == 16 { 8 } else { usize::from(area.height / 2) * window.stride };
    let mut origin = Rows { at: window.samples.as_ptr().wrapping_add(window.origin), stride: window.stride, apart };
    let [across, down] = window.fraction;
    let mut nearer_column = origin.moved((across == 3).into(), 0);
    let mut nearer_row = origin.moved(0, (down == 3).into());
    let mut sideways = nearer_row.moved(-2, 0);
    let mean = |a, b| _mm256_avg_epu8(a, b);
    match window.fraction {
        [0, 0] if WIDTH == 16 => copy(&mut into.0[area.luma_rows()], origin),
        [0, 0] => fill::<WIDTH>(into, area, || origin.next_two()),
        [2, 0] => fill::<WIDTH>(into, area, || sideways.next_two_across()),
        [_, 0] => fill::<WIDTH>(into, area, || mean(sideways.next_two_across(), nearer_column.next_two())),
        [0, 2] => {
            let mut half = Down::new(origin);
            fill::<WIDTH>(into, area, || half.next_two());
        }
        [0, _] => {
            let mut half = Down::new(origin);
            fill::<WIDTH>(into, area, || mean(half.next_two(), nearer_row.next_two()));
        }
        [2, 2] => {
            let mut centre = Centre::new(origin);
            fill::<WIDTH>(into, area, || centre.next_two());
        }
        [2, _] => {
            let mut centre = Centre::new(origin);
            fill::<WIDTH>(into, area, || {
                let middle = centre.next_two();
                mean(middle, centre.last_two_across(down == 3))
            });
        }
        [_, 2] => {
            let mut centre = Centre::new(origin);
            let mut half = Down::new(nearer_column);
            fill::<WIDTH>(into, area, || mean(centre.next_two(), half.next_two()));
        }
        _ => {
            let mut half = Down::new(nearer_column);
            fill::<WIDTH>(into, area, || mean(sideways.next_two_across(), half.next_two()));
        }
    }
}

/// Whole rows, unmoved.
#[inline]
#[target_feature(enable = "avx2")]
fn copy(rows: &mut [[u8; 16]], origin: Rows) {
    let mut two = Rows { stride: 2 * origin.stride, apart: origin.stride, ..origin };
    for pair in rows.as_chunks_mut::<2>().0 {
        store(pair.as_flattened_mut(), two.next());
    }
}

#[target_feature(enable = "avx2")]
pub fn luma(into: &mut Pixels, area: Area, window: &Window) {
    window.check_luma(area);
    match area.width {
        16 => luma_of_width::<16>(into, area, window),
        8 => luma_of_width::<8>(into, area, window),
        _ => luma_of_width::<4>(into, area, window),
    }
}

/// In a narrow block, the halves of a register are two neighbouring rows.
#[inline]
#[target_feature(enable = "avx2")]
fn chroma_of_width<const WIDTH: usize>(rows: &mut [[u8; 16]], left: usize, window: &Window) {
    let origin = Rows { at: window.samples.as_ptr().wrapping_add(window.origin), stride: window.stride, apart: 0 };
    if WIDTH == 16 && window.fraction == [0, 0] {
        return copy(rows, origin);
    }
    let [across, down] = window.fraction.map(|fraction| (fraction % 8) as i8);
    let weights = |share: i8| byte_pairs(share * (8 - across), share * across);
    let upper_weights = weights(8 - down);
    let lower_weights = weights(down);
    let mix = |upper, lower| {
        let sum =
            _mm256_add_epi16(_mm256_maddubs_epi16(upper, upper_weights), _mm256_maddubs_epi16(lower, lower_weights));
        _mm256_mulhrs_epi16(sum, _mm256_set1_epi16(512))
    };
    let order = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 2, 1, 3, 2, 4, 3, 5, 4, 6, 5, 7, 6, 8, 7, 9));
    // A wide row takes both halves.
    let apart = if WIDTH == 16 { 8 } else { window.stride };
    let mut upper = Rows { apart, stride: if WIDTH == 16 { window.stride } else { 2 * window.stride }, ..origin };
    let mut lower = Rows { at: origin.moved(0, (down > 0).into()).at, ..upper };
    let mut next = || mix(_mm256_shuffle_epi8(upper.next(), order), _mm256_shuffle_epi8(lower.next(), order));
    for pair in rows.as_chunks_mut::<2>().0 {
        let words = next();
        if WIDTH == 16 {
            store(pair.as_flattened_mut(), pack_rows(words, next()));
        } else {
            let [first, second] = halves(_mm256_packus_epi16(words, words));
            store_low::<WIDTH>(&mut pair[0][left & (16 - WIDTH)..], first);
            store_low::<WIDTH>(&mut pair[1][left & (16 - WIDTH)..], second);
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn chroma(into: &mut Pixels, area: Area, window: &Window) {
    let rows = &mut into.0[area.chroma_rows()];
    window.check_chroma(area);
    match area.width {
        16 => chroma_of_width::<16>(rows, 0, window),
        8 => chroma_of_width::<8>(rows, area.x.into(), window),
        _ => chroma_of_width::<4>(rows, area.x.into(), window),
    }
}
