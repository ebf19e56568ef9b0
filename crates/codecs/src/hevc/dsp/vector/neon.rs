//! A vector in NEON: a register for each half. `avx2.rs` says what each operation does.
//!
//! NEON is part of AArch64, which is what makes each operation on registers safe.

use bytemuck::cast;
use std::arch::aarch64::*;

#[derive(Clone, Copy)]
pub struct Vector([int16x8_t; 2]);

/// `a` and `b` stand for a half of each vector, of whatever type `$work` takes them for.
macro_rules! binary {
    ($($name:ident($a:ident, $b:ident) = $work:expr;)+) => {$(
        #[inline(always)]
        pub fn $name(self, other: Self) -> Self {
            #[inline(always)]
            fn half($a: int16x8_t, $b: int16x8_t) -> int16x8_t {
                // SAFETY: NEON is there.
                cast(unsafe { $work })
            }
            Self([half(self.0[0], other.0[0]), half(self.0[1], other.0[1])])
        }
    )+};
}

impl Vector {
    binary! {
        add(a, b) = vaddq_s16(a, b);
        sub(a, b) = vsubq_s16(a, b);
        add_saturating(a, b) = vqaddq_s16(a, b);
        mul(a, b) = vmulq_s16(a, b);
        min(a, b) = vminq_s16(a, b);
        max(a, b) = vmaxq_s16(a, b);
        exceeds(a, b) = vcgtq_s16(a, b);
        equals(a, b) = vceqq_s16(a, b);
        and(a, b) = vandq_s16(a, b);
        or(a, b) = vorrq_s16(a, b);
        add_doubles(a, b) = vaddq_s32(cast(a), cast(b));
        dot_words(a, b) = vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
        dot_bytes(a, b) = vmlaq_s16(
            vmulq_s16(vandq_s16(a, vdupq_n_s16(0xFF)), vshrq_n_s16::<8>(vshlq_n_s16::<8>(b))),
            cast(vshrq_n_u16::<8>(cast(a))),
            vshrq_n_s16::<8>(b),
        );
        look_up(a, b) = vqtbl1q_u8(cast(a), cast(b));
        pack(a, b) = vqmovn_high_s32(vqmovn_s32(cast(a)), cast(b));
        zip_low(a, b) = vzip1q_s16(a, b);
        zip_high(a, b) = vzip2q_s16(a, b);
        zip_low_doubles(a, b) = vzip1q_s32(cast(a), cast(b));
        zip_high_doubles(a, b) = vzip2q_s32(cast(a), cast(b));
        zip_low_quads(a, b) = vzip1q_s64(cast(a), cast(b));
        zip_high_quads(a, b) = vzip2q_s64(cast(a), cast(b));
        shift_by(a, b) = vshlq_s16(a, b);
        shift_rounding_by(a, b) = vrshlq_s16(a, b);
        shift_doubles_by(a, b) = vshlq_s32(cast(a), cast(b));
        difference(a, b) = vabdq_s16(a, b);
        and_not(a, b) = vbicq_s16(a, b);
    }

    #[inline(always)]
    pub fn shl(self, bits: u32) -> Self {
        self.shift_by(Self::splat(bits as i16))
    }

    #[inline(always)]
    pub fn shr(self, bits: u32) -> Self {
        self.shift_by(Self::splat(-(bits as i16)))
    }

    #[inline(always)]
    pub fn shl_doubles(self, bits: u32) -> Self {
        self.shift_doubles_by(Self::splat_double(bits as i32))
    }

    #[inline(always)]
    pub fn shr_doubles(self, bits: u32) -> Self {
        self.shift_doubles_by(Self::splat_double(-(bits as i32)))
    }

    #[inline(always)]
    pub fn shr_rounding(self, bits: u32) -> Self {
        self.shift_rounding_by(Self::splat(-(bits as i16)))
    }

    #[inline(always)]
    pub fn of_words(words: [i16; 16]) -> Self {
        Self(cast(words))
    }

    #[inline(always)]
    pub fn doubles(self) -> [i32; 8] {
        cast(self.0)
    }

    #[inline(always)]
    pub fn splat_double(value: i32) -> Self {
        // SAFETY: NEON is there.
        Self([cast(unsafe { vdupq_n_s32(value) }); 2])
    }

    #[inline(always)]
    pub fn splat(value: i16) -> Self {
        // SAFETY: NEON is there.
        Self([unsafe { vdupq_n_s16(value) }; 2])
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.difference(Self::splat(0))
    }

    #[inline(always)]
    pub fn select(self, if_set: Self, if_clear: Self) -> Self {
        if_set.and(self).or(if_clear.and_not(self))
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        // SAFETY: NEON is there.
        unsafe { vminvq_s16(vorrq_s16(self.0[0], self.0[1])) != 0 }
    }

    #[inline(always)]
    pub fn pack_in_order(self, other: Self) -> Self {
        Self([self.0[0], other.0[0]]).pack(Self([self.0[1], other.0[1]]))
    }

    #[inline(always)]
    pub fn of_halves(first: [u8; 16], second: [u8; 16]) -> Self {
        Self([cast(first), cast(second)])
    }

    #[inline(always)]
    pub fn halves(self) -> [[u8; 16]; 2] {
        [cast(self.0[0]), cast(self.0[1])]
    }

    #[inline(always)]
    pub fn widened(bytes: [u8; 16]) -> Self {
        let bytes: uint8x16_t = cast(bytes);
        // SAFETY: NEON is there.
        unsafe { Self([cast(vmovl_u8(vget_low_u8(bytes))), cast(vmovl_high_u8(bytes))]) }
    }

    #[inline(always)]
    pub fn narrowed(self) -> [u8; 16] {
        // SAFETY: NEON is there.
        cast(unsafe { vqmovun_high_s16(vqmovun_s16(self.0[0]), self.0[1]) })
    }
}
