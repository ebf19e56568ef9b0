//! The kernels in AVX2. A register holds a row of both blocks of a pair, one in each half.

mod levels;

use super::*;
use crate::dsp::checked;
use std::arch::x86_64::*;

pub(super) static KERNELS: Kernels = Kernels {
    name: "avx2",
    predict: [checked!(predict::<false>, into, rows, window), checked!(predict::<true>, into, rows, window)],
    errors: checked!(errors, a, b, field_dct, chroma),
    forward: checked!(forward, source, prediction, rows, into),
    significant: checked!(significant, pair, threshold),
    quantise: checked!(levels::quantise, coefficients, lattice, prices, out),
    dequantise: checked!(levels::dequantise, coefficients, count, lattice),
    inverse: checked!(inverse, pair, onto, rows),
};

type Block = [__m256i; 8];

/// An array of eight, without a closure that might not be inlined.
macro_rules! eight {
    ($i:ident => $value:expr) => {{
        let mut all = [_mm256_setzero_si256(); 8];
        for ($i, slot) in all.iter_mut().enumerate() {
            *slot = $value;
        }
        all
    }};
}

#[inline]
#[target_feature(enable = "avx2")]
fn load(row: &[u8; 16]) -> __m128i {
    // SAFETY: the reference covers the 16 bytes.
    unsafe { _mm_loadu_si128(row.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store(row: &mut [u8; 16], value: __m128i) {
    // SAFETY: the reference covers the 16 bytes.
    unsafe { _mm_storeu_si128(row.as_mut_ptr().cast(), value) }
}

#[inline]
fn registers(pair: &Pair) -> &Block {
    // SAFETY: both types are 256 bytes of plain integers, and `Pair` is aligned more strictly.
    unsafe { &*std::ptr::from_ref(pair).cast() }
}

#[inline]
fn registers_mut(pair: &mut Pair) -> &mut Block {
    // SAFETY: as in `registers`.
    unsafe { &mut *std::ptr::from_mut(pair).cast() }
}

#[target_feature(enable = "avx2")]
fn predict<const AVERAGE: bool>(into: &mut Pixels, rows: Rows, window: &Window) {
    let &Window { samples, stride, right, below } = window;
    let count = usize::from(rows.count);
    let step = usize::from(rows.step);
    let below = usize::from(below) * stride;
    window.check(rows);
    let mut from = samples.as_ptr();
    let mut to = into.0.as_mut_ptr().wrapping_add(rows.first.into()).cast::<__m128i>();
    macro_rules! each_row {
        ($at:ident => $value:expr) => {
            for _ in 0..count / 4 {
                for _ in 0..4 {
                    // SAFETY: there are `count` turns, and no tap is past `below + right`: `check` covers all.
                    unsafe {
                        let $at = |tap: usize| _mm_loadu_si128(from.add(tap).cast());
                        let value = $value;
                        to.write(if AVERAGE { _mm_avg_epu8(value, to.read()) } else { value });
                    }
                    from = from.wrapping_add(stride);
                    to = to.wrapping_add(step);
                }
            }
        };
    }
    if right == 0 || below == 0 {
        each_row!(at => _mm_avg_epu8(at(0), at(right + below)));
    } else {
        let mean_and_odd = |a, b| (_mm_avg_epu8(a, b), _mm_xor_si128(a, b));
        let row = |tap: usize| samples[tap..].first_chunk().map_or(_mm_setzero_si128(), |row| load(row));
        let mut above = mean_and_odd(row(0), row(right));
        each_row!(at => {
            let (bottom, bottom_odd) = mean_and_odd(at(below), at(below + right));
            let (top, top_odd) = std::mem::replace(&mut above, (bottom, bottom_odd));
            // Averaging twice rounds up twice: take back the cases where that is once too often.
            let excess = _mm_and_si128(_mm_or_si128(top_odd, bottom_odd), _mm_xor_si128(top, bottom));
            _mm_sub_epi8(_mm_avg_epu8(top, bottom), _mm_and_si128(excess, _mm_set1_epi8(1)))
        });
    }
}

/// Shuffles that widen a row to 16 bits with one block in each half: for luma, and for interleaved chroma.
static WIDEN: [[[u8; 16]; 2]; 2] = {
    let mut shuffles = [[[0x80; 16]; 2]; 2];
    let mut i = 0;
    while i < 16 {
        let block = i / 8;
        let x = i % 8;
        shuffles[0][block][2 * x] = i as u8;
        shuffles[1][block][2 * x] = (2 * x + block) as u8;
        i += 1;
    }
    shuffles
};

#[inline]
#[target_feature(enable = "avx2")]
fn widened(pixels: &Pixels, rows: Rows, row: usize) -> __m256i {
    let [low, high] = &WIDEN[usize::from(rows.is_chroma())];
    let both = _mm256_broadcastsi128_si256(load(&pixels.0[rows.at(row)]));
    _mm256_shuffle_epi8(both, _mm256_set_m128i(load(high), load(low)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn difference(a: &Pixels, b: &Pixels, rows: Rows) -> Block {
    eight!(y => _mm256_sub_epi16(widened(a, rows, y), widened(b, rows, y)))
}

#[target_feature(enable = "avx2")]
fn errors(a: &Pixels, b: &Pixels, field_dct: bool, chroma: Chroma) -> [u32; 4] {
    // SAFETY: both types are 512 bytes of plain integers, and `Pixels` is aligned more strictly.
    let [a, b] = [a, b].map(|pixels| unsafe { &*std::ptr::from_ref(pixels).cast::<[__m256i; 16]>() });
    // Of eight rows: the even ones in the low half, the odd ones in the high.
    let squares = |eighth: usize| {
        let mut sum = _mm256_setzero_si256();
        for at in 4 * eighth..4 * eighth + 4 {
            for both in [_mm256_unpacklo_epi8(a[at], b[at]), _mm256_unpackhi_epi8(a[at], b[at])] {
                let difference = _mm256_maddubs_epi16(both, _mm256_set1_epi16(0xFF01u16 as i16));
                sum = _mm256_add_epi32(sum, _mm256_madd_epi16(difference, difference));
            }
        }
        sum
    };
    let last = if chroma == Chroma::Yuv422 { squares(3) } else { _mm256_setzero_si256() };
    let sums = _mm256_hadd_epi32(_mm256_hadd_epi32(squares(0), squares(1)), _mm256_hadd_epi32(squares(2), last));
    // SAFETY: both types are 32 bytes of plain integers.
    let [even, odd]: [[u32; 4]; 2] = unsafe { std::mem::transmute(sums) };
    let plane = |at: usize, by_field: bool| {
        let fields = [even[at] + even[at + 1], odd[at] + odd[at + 1]];
        let halves = [even[at] + odd[at], even[at + 1] + odd[at + 1]];
        std::hint::select_unpredictable(by_field, fields, halves)
    };
    let [first, second] = plane(0, field_dct);
    let [third, fourth] = plane(2, field_dct && chroma == Chroma::Yuv422);
    [first, second, third, fourth]
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose(x: Block) -> Block {
    let x = eight!(i => {
    let a = x[i % 4 * 2];
    let b = x[i % 4 * 2 + 1];
            if i < 4 { _mm256_unpacklo_epi16(a, b) } else { _mm256_unpackhi_epi16(a, b) }
        });
    let x = eight!(i => {
    let a = x[i / 4 * 4 + i % 2 * 2];
    let b = x[i / 4 * 4 + i % 2 * 2 + 1];
            if i % 4 < 2 { _mm256_unpacklo_epi32(a, b) } else { _mm256_unpackhi_epi32(a, b) }
        });
    eight!(i => {
    let a = x[i / 2 * 2];
    let b = x[i / 2 * 2 + 1];
            if i % 2 == 0 { _mm256_unpacklo_epi64(a, b) } else { _mm256_unpackhi_epi64(a, b) }
        })
}

#[inline]
#[target_feature(enable = "avx2")]
fn forward_pass<const FIRST: bool>(x: Block) -> Block {
    let cosines = if FIRST { &QUARTER_COSINES } else { &COSINES };
    let times = |value, cosine| _mm256_mulhrs_epi16(value, _mm256_set1_epi16(cosine));
    let add = |a, b| _mm256_add_epi16(a, b);
    let sub = |a, b| _mm256_sub_epi16(a, b);
    let sums = [add(x[0], x[7]), add(x[1], x[6]), add(x[2], x[5]), add(x[3], x[4])];
    let differences = [sub(x[0], x[7]), sub(x[1], x[6]), sub(x[2], x[5]), sub(x[3], x[4])];
    let outer = add(sums[0], sums[3]);
    let inner = add(sums[1], sums[2]);
    let outer_slope = sub(sums[0], sums[3]);
    let inner_slope = sub(sums[1], sums[2]);
    let term = |i, j: usize| times(differences[j], odd(cosines, i, j));
    let odd = |i| add(add(term(i, 0), term(i, 1)), add(term(i, 2), term(i, 3)));
    [
        times(add(outer, inner), cosines[4]),
        odd(0),
        add(times(outer_slope, cosines[2]), times(inner_slope, cosines[6])),
        odd(1),
        times(sub(outer, inner), cosines[4]),
        odd(2),
        sub(times(outer_slope, cosines[6]), times(inner_slope, cosines[2])),
        odd(3),
    ]
}

#[target_feature(enable = "avx2")]
fn forward(source: &Pixels, prediction: &Pixels, rows: Rows, into: &mut Pair) {
    let residual = difference(source, prediction, rows);
    let columns = forward_pass::<true>(eight!(y => _mm256_slli_epi16::<FORWARD_SHIFT>(residual[y])));
    *registers_mut(into) = forward_pass::<false>(transpose(columns));
}

#[target_feature(enable = "avx2")]
fn significant(pair: &Pair, threshold: &Threshold) -> [u64; 2] {
    let scale = _mm256_set1_epi16(threshold.scale as i16);
    let floor = _mm256_set1_epi16(threshold.floor);
    let mut flags = _mm256_setzero_si256();
    for (&values, &weights) in registers(pair).iter().zip(registers(threshold.weights)).rev() {
        let limit = _mm256_max_epi16(_mm256_mulhi_epu16(weights, scale), floor);
        flags = _mm256_sub_epi16(_mm256_add_epi16(flags, flags), _mm256_cmpgt_epi16(_mm256_abs_epi16(values), limit));
    }
    let mut masks = [0; 2];
    for (quarter, [bytes, bits]) in GATHER[usize::from(threshold.alternate_scan)].iter().enumerate() {
        let bytes = _mm256_broadcastsi128_si256(load(bytes));
        let bits = _mm256_broadcastsi128_si256(load(bits));
        let set = _mm256_cmpeq_epi8(_mm256_and_si256(_mm256_shuffle_epi8(flags, bytes), bits), bits);
        let both = u64::from(_mm256_movemask_epi8(set) as u32);
        masks[0] |= (both & 0xFFFF) << (16 * quarter);
        masks[1] |= (both >> 16) << (16 * quarter);
    }
    masks
}

/// Four lanes of an inverse pass, from inputs interleaved as (0, 4), (2, 6), (1, 3) and (5, 7).
#[inline]
#[target_feature(enable = "avx2")]
fn inverse_half<const SHIFT: i32>(x: [__m256i; 4]) -> Block {
    let dot = |pair, a: i16, b: i16| _mm256_madd_epi16(pair, _mm256_set1_epi32(i32::from(b) << 16 | a as u16 as i32));
    let add = |a, b| _mm256_add_epi32(a, b);
    let sub = |a, b| _mm256_sub_epi32(a, b);
    let half = _mm256_set1_epi32(1 << (SHIFT - 1));
    let outer = add(dot(x[0], COSINES[4], COSINES[4]), half);
    let inner = add(dot(x[0], COSINES[4], -COSINES[4]), half);
    let outer_slope = dot(x[1], COSINES[2], COSINES[6]);
    let inner_slope = dot(x[1], COSINES[6], -COSINES[2]);
    let even = [add(outer, outer_slope), add(inner, inner_slope), sub(inner, inner_slope), sub(outer, outer_slope)];
    let cosine = |i, j| odd(&COSINES, i, j);
    let odd = |j| add(dot(x[2], cosine(0, j), cosine(1, j)), dot(x[3], cosine(2, j), cosine(3, j)));
    let odd = [odd(0), odd(1), odd(2), odd(3)];
    eight!(j => _mm256_srai_epi32::<SHIFT>(if j < 4 { add(even[j], odd[j]) } else { sub(even[7 - j], odd[7 - j]) }))
}

#[inline]
#[target_feature(enable = "avx2")]
fn inverse_pass<const SHIFT: i32>(x: Block) -> Block {
    let low = |a: usize, b: usize| _mm256_unpacklo_epi16(x[a], x[b]);
    let high = |a: usize, b: usize| _mm256_unpackhi_epi16(x[a], x[b]);
    let low = inverse_half::<SHIFT>([low(0, 4), low(2, 6), low(1, 3), low(5, 7)]);
    let high = inverse_half::<SHIFT>([high(0, 4), high(2, 6), high(1, 3), high(5, 7)]);
    eight!(j => _mm256_packs_epi32(low[j], high[j]))
}

#[target_feature(enable = "avx2")]
fn inverse(pair: &mut Pair, onto: &mut Pixels, rows: Rows) {
    /// Puts the two blocks' bytes back as a row has them.
    static NARROW: [[u8; 16]; 2] = [
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
        [0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15],
    ];
    let coefficients = std::mem::replace(registers_mut(pair), [_mm256_setzero_si256(); 8]);
    let residual =
        inverse_pass::<{ INVERSE_SHIFTS[1] }>(transpose(inverse_pass::<{ INVERSE_SHIFTS[0] }>(coefficients)));
    let narrow = _mm256_broadcastsi128_si256(load(&NARROW[usize::from(rows.is_chroma())]));
    let sums = eight!(y => _mm256_add_epi16(residual[y], widened(onto, rows, y)));
    for y in [0, 2, 4, 6] {
        let two = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packus_epi16(sums[y], sums[y + 1]));
        let two = _mm256_shuffle_epi8(two, narrow);
        store(&mut onto.0[rows.at(y)], _mm256_castsi256_si128(two));
        store(&mut onto.0[rows.at(y + 1)], _mm256_extracti128_si256::<1>(two));
    }
}
