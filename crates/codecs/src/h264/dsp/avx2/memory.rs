//! Loads and stores of slices. Each checks its bounds, which costs nothing where those are known.

use std::arch::x86_64::*;

/// Integers: any bits are a value.
pub trait Plain: Copy {}
impl Plain for u8 {}
impl Plain for i8 {}
impl Plain for u16 {}
impl Plain for i16 {}

#[inline]
#[target_feature(enable = "avx2")]
pub fn load<T: Plain>(from: &[T]) -> __m256i {
    assert!(size_of_val(from) >= 32);
    // SAFETY: the slice has 32 bytes.
    unsafe { _mm256_loadu_si256(from.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn load_half<T: Plain>(from: &[T]) -> __m128i {
    assert!(size_of_val(from) >= 16);
    // SAFETY: the slice has 16 bytes.
    unsafe { _mm_loadu_si128(from.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn store<T: Plain>(to: &mut [T], value: __m256i) {
    assert!(size_of_val(to) >= 32);
    // SAFETY: the slice has 32 bytes, and any bits are a `T`.
    unsafe { _mm256_storeu_si256(to.as_mut_ptr().cast(), value) }
}

/// Stores the first `BYTES` bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn store_low<const BYTES: usize>(to: &mut [u8], value: __m128i) {
    // SAFETY: both types are 16 bytes of any value.
    let bytes: [u8; 16] = unsafe { std::mem::transmute(value) };
    to[..BYTES].copy_from_slice(&bytes[..BYTES]);
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn halves(value: __m256i) -> [__m128i; 2] {
    [_mm256_castsi256_si128(value), _mm256_extracti128_si256::<1>(value)]
}

/// Two rows of sixteen words as two rows of bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn pack_rows(upper: __m256i, lower: __m256i) -> __m256i {
    _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packus_epi16(upper, lower))
}

/// Two bytes, over and over.
#[inline]
#[target_feature(enable = "avx2")]
pub fn byte_pairs(first: i8, second: i8) -> __m256i {
    _mm256_set1_epi16(i16::from_le_bytes([first as u8, second as u8]))
}

/// Two words, over and over.
#[inline]
#[target_feature(enable = "avx2")]
pub fn word_pairs(first: i16, second: i16) -> __m256i {
    _mm256_set1_epi32(i32::from(first as u16) | i32::from(second) << 16)
}
