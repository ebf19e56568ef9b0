//! Between values and levels, eight coefficients at a time. Each takes a lane of 32 bits, as it does in memory.

use super::*;

/// For each mask of eight lanes, the numbers of those that are set.
static COMPRESS: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut i = 0usize;
    while i < 256 * 8 {
        let mask = i / 8;
        let lane = i % 8;
        if mask >> lane & 1 == 1 {
            table[mask][(mask % (1 << lane)).count_ones() as usize] = lane as u8;
        }
        i += 1;
    }
    table
};

#[inline]
#[target_feature(enable = "avx2")]
fn all(value: i32) -> __m256i {
    _mm256_set1_epi32(value)
}

/// `b` where the top bit of `by` is set, else `a`.
#[inline]
#[target_feature(enable = "avx2")]
fn pick(a: __m256i, b: __m256i, by: __m256i) -> __m256i {
    _mm256_castps_si256(_mm256_blendv_ps(_mm256_castsi256_ps(a), _mm256_castsi256_ps(b), _mm256_castsi256_ps(by)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn first_lanes(count: usize) -> __m256i {
    _mm256_cmpgt_epi32(all(count as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7))
}

/// Each coefficient's weight times the scale, and whether it is an intra DC.
#[inline]
#[target_feature(enable = "avx2")]
fn steps(input: __m256i, lattice: &Lattice) -> (__m256i, __m256i) {
    let position = _mm256_and_si256(_mm256_srli_epi32::<16>(input), all(63));
    let is_dc = _mm256_cmpeq_epi32(position, all(i32::from(lattice.intra) - 1));
    if let Some(weight) = lattice.weights.flat {
        return (all(i32::from(weight) * i32::from(lattice.scale)), is_dc);
    }
    // Each shuffle looks in 16 weights; two bits of the position and one of the block choose among them.
    let index = _mm256_or_si256(position, all(0x8080_8000u32 as i32));
    let row = |at: usize| _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load(&lattice.weights.rows[at])), index);
    let odd = _mm256_slli_epi32::<11>(input);
    let upper = _mm256_slli_epi32::<10>(input);
    let mut weight = pick(pick(row(0), row(1), odd), pick(row(2), row(3), odd), upper);
    if !lattice.weights.alike {
        std::hint::cold_path();
        let chroma = pick(pick(row(4), row(5), odd), pick(row(6), row(7), odd), upper);
        weight = pick(weight, chroma, _mm256_slli_epi32::<5>(input));
    }
    (_mm256_madd_epi16(weight, all(lattice.scale.into())), is_dc)
}

#[inline]
#[target_feature(enable = "avx2")]
fn magnitude(level: __m256i, signed: __m256i, step: __m256i, lattice: &Lattice) -> __m256i {
    let doubled = _mm256_add_epi32(_mm256_add_epi32(level, level), all(i32::from(!lattice.intra)));
    let mut magnitude = _mm256_srli_epi32::<5>(_mm256_madd_epi16(doubled, step));
    if lattice.mpeg1 {
        magnitude = _mm256_max_epi32(_mm256_or_si256(_mm256_sub_epi32(magnitude, all(1)), all(1)), all(0));
    }
    _mm256_min_epi32(magnitude, _mm256_add_epi32(all(2047), _mm256_srli_epi32::<31>(signed)))
}

#[target_feature(enable = "avx2")]
pub fn dequantise(coefficients: &mut [Coefficient], count: usize, lattice: &Lattice) -> Option<u8> {
    let mut odd = all(0);
    let mut seen = all(0);
    for (index, chunk) in coefficients[..count.next_multiple_of(8)].as_chunks_mut::<8>().0.iter_mut().enumerate() {
        // SAFETY: the reference covers eight items of four bytes.
        let input =
            _mm256_and_si256(unsafe { _mm256_loadu_si256(chunk.as_ptr().cast()) }, first_lanes(count - 8 * index));
        let level = _mm256_srai_epi32::<16>(_mm256_slli_epi32::<16>(input));
        let (step, is_dc) = steps(input, lattice);
        let value =
            pick(_mm256_sign_epi32(magnitude(_mm256_abs_epi32(level), level, step, lattice), level), level, is_dc);
        odd = _mm256_xor_si256(odd, _mm256_sllv_epi32(_mm256_and_si256(value, all(1)), _mm256_srli_epi32::<24>(input)));
        seen = _mm256_or_si256(seen, input);
        // SAFETY: as above, and any bits make a `Coefficient`.
        unsafe { _mm256_storeu_si256(chunk.as_mut_ptr().cast(), _mm256_blend_epi16::<0x55>(input, value)) };
    }
    let odd = _mm_xor_si128(_mm256_castsi256_si128(odd), _mm256_extracti128_si256::<1>(odd));
    let odd = _mm_cvtsi128_si64(_mm_xor_si128(odd, _mm_unpackhi_epi64(odd, odd)));
    (_mm256_testz_si256(seen, all(0xC0 << 16)) == 1).then_some((odd ^ odd >> 32) as u8)
}

#[target_feature(enable = "avx2,popcnt")]
pub fn quantise(coefficients: &[Coefficient], lattice: &Lattice, prices: &Prices, out: &mut Quantised) {
    assert!(coefficients.len() + 8 <= Quantised::ROOM);
    let mut count = 0;
    for chunk in coefficients.chunks(8) {
        let present = first_lanes(chunk.len());
        // SAFETY: the mask keeps the load inside the slice.
        let input = unsafe { _mm256_maskload_epi32(chunk.as_ptr().cast(), present) };
        let value = _mm256_srav_epi32(_mm256_slli_epi32::<16>(input), all(16 - prices.shift as i32));
        let (step, is_dc) = steps(input, lattice);
        let size = _mm256_abs_epi32(value);
        let reciprocal = _mm256_div_ps(_mm256_set1_ps(2.0), _mm256_cvtepi32_ps(step));
        let held_back =
            _mm256_sub_ps(_mm256_cvtepi32_ps(size), _mm256_mul_ps(_mm256_set1_ps(prices.restraint), reciprocal));
        let level = _mm256_cvttps_epi32(_mm256_add_ps(
            _mm256_mul_ps(held_back, reciprocal),
            _mm256_set1_ps(lattice.rounding()),
        ));
        let level = _mm256_min_epi32(_mm256_max_epi32(level, all(1)), all(lattice.highest_level()));
        let magnitude = magnitude(level, value, step, lattice);
        let scaled = _mm256_slli_epi32::<3>(magnitude);
        let gain = _mm256_mullo_epi32(scaled, _mm256_sub_epi32(_mm256_add_epi32(size, size), scaled));

        let restored = _mm256_blend_epi16::<0x55>(input, pick(_mm256_sign_epi32(magnitude, value), value, is_dc));
        let kept = _mm256_and_si256(present, _mm256_or_si256(is_dc, _mm256_cmpgt_epi32(gain, all(prices.least_gain))));
        let kept = _mm256_movemask_ps(_mm256_castsi256_ps(kept)) as u8;
        let order = _mm256_cvtepu8_epi32(_mm_set_epi64x(0, i64::from_le_bytes(COMPRESS[usize::from(kept)])));
        for (list, values) in out.lists().into_iter().zip([restored, _mm256_sign_epi32(level, value), gain]) {
            // SAFETY: `count` is at most the items before this chunk, so the assertion leaves room for eight more.
            unsafe { _mm256_storeu_si256(list.add(count).cast(), _mm256_permutevar8x32_epi32(values, order)) };
        }
        count += kept.count_ones() as usize;
    }
    out.count = count;
}
