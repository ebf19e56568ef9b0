//! A vector in AVX2. It has two halves of 128 bits, and holds bytes, 16 words or 8 double words.
//!
//! Only the kernels beside this file can name it, and they run only once AVX2 is found. That is what makes each operation
//! on registers safe.

use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub struct Vector(__m256i);

macro_rules! binary {
    ($($(#[$doc:meta])* $name:ident = $intrinsic:ident;)+) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(self, other: Self) -> Self {
            // SAFETY: AVX2 has been found.
            Self(unsafe { $intrinsic(self.0, other.0) })
        }
    )+};
}

macro_rules! shift {
    ($($name:ident = $intrinsic:ident;)+) => {$(
        #[inline(always)]
        pub fn $name(self, bits: u32) -> Self {
            // SAFETY: AVX2 has been found.
            Self(unsafe { $intrinsic(self.0, _mm_cvtsi32_si128(bits as i32)) })
        }
    )+};
}

impl Vector {
    binary! {
        add = _mm256_add_epi16;
        sub = _mm256_sub_epi16;
        add_saturating = _mm256_adds_epi16;
        mul = _mm256_mullo_epi16;
        min = _mm256_min_epi16;
        max = _mm256_max_epi16;
        /// All ones in each word that is greater.
        exceeds = _mm256_cmpgt_epi16;
        equals = _mm256_cmpeq_epi16;
        and = _mm256_and_si256;
        or = _mm256_or_si256;
        add_doubles = _mm256_add_epi32;
        /// The sum of each two words' products, as a double word.
        dot_words = _mm256_madd_epi16;
        /// The same of unsigned bytes and the other's signed ones, as a word, which it must fit.
        dot_bytes = _mm256_maddubs_epi16;
        /// In each half, the bytes at the other's indices, which are under 16.
        look_up = _mm256_shuffle_epi8;
        /// In each half, both vectors' double words as saturated words.
        pack = _mm256_packs_epi32;
        /// In each half, the first or the last items of both vectors in turn.
        zip_low = _mm256_unpacklo_epi16;
        zip_high = _mm256_unpackhi_epi16;
        zip_low_doubles = _mm256_unpacklo_epi32;
        zip_high_doubles = _mm256_unpackhi_epi32;
        zip_low_quads = _mm256_unpacklo_epi64;
        zip_high_quads = _mm256_unpackhi_epi64;
    }

    shift! {
        shl = _mm256_sll_epi16;
        shr = _mm256_sra_epi16;
        shl_doubles = _mm256_sll_epi32;
        shr_doubles = _mm256_sra_epi32;
    }

    #[inline(always)]
    pub fn of_words(words: [i16; 16]) -> Self {
        Self(bytemuck::cast(words))
    }

    #[inline(always)]
    pub fn doubles(self) -> [i32; 8] {
        bytemuck::cast(self.0)
    }

    #[inline(always)]
    pub fn splat_double(value: i32) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_set1_epi32(value) })
    }

    #[inline(always)]
    pub fn splat(value: i16) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_set1_epi16(value) })
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_abs_epi16(self.0) })
    }

    /// A shift of 1 to 14 bits that rounds halves up.
    #[inline(always)]
    pub fn shr_rounding(self, bits: u32) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_mulhrs_epi16(self.0, _mm256_set1_epi16(1 << (15 - bits))) })
    }

    /// Of a mask.
    #[inline(always)]
    pub fn select(self, if_set: Self, if_clear: Self) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_blendv_epi8(if_clear.0, if_set.0, self.0) })
    }

    /// Of a mask.
    #[inline(always)]
    pub fn any(self) -> bool {
        // SAFETY: AVX2 has been found.
        unsafe { _mm256_movemask_epi8(self.0) != 0 }
    }

    /// Its own double words in the first half and the other's in the second, as saturated words.
    #[inline(always)]
    pub fn pack_in_order(self, other: Self) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_permute4x64_epi64::<0b11_01_10_00>(self.pack(other).0) })
    }

    #[inline(always)]
    pub fn of_halves(first: [u8; 16], second: [u8; 16]) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_set_m128i(bytemuck::cast(second), bytemuck::cast(first)) })
    }

    #[inline(always)]
    pub fn halves(self) -> [[u8; 16]; 2] {
        // SAFETY: AVX2 has been found.
        let halves = unsafe { [_mm256_castsi256_si128(self.0), _mm256_extracti128_si256::<1>(self.0)] };
        [bytemuck::cast(halves[0]), bytemuck::cast(halves[1])]
    }

    /// A word for each byte.
    #[inline(always)]
    pub fn widened(bytes: [u8; 16]) -> Self {
        // SAFETY: AVX2 has been found.
        Self(unsafe { _mm256_cvtepu8_epi16(bytemuck::cast(bytes)) })
    }

    /// A saturated byte for each word.
    #[inline(always)]
    pub fn narrowed(self) -> [u8; 16] {
        // SAFETY: AVX2 has been found.
        bytemuck::cast(unsafe {
            _mm_packus_epi16(_mm256_castsi256_si128(self.0), _mm256_extracti128_si256::<1>(self.0))
        })
    }
}
