//! Between values and levels, four coefficients at a time. Each takes a lane of 32 bits, as it does in memory.

use crate::dsp::neon::{bits, high_products, integers, load, load_words};
use crate::mpeg2::dsp::{Coefficient, GATHER, Lattice, Pair, Prices, Quantised, Threshold};
use std::arch::aarch64::*;
use std::array::from_fn;

/// For each mask of four lanes, the bytes of those that are set.
static COMPRESS: [[u8; 16]; 16] = {
    let mut table = [[0; 16]; 16];
    let mut at = 0usize;
    while at < 16 * 16 {
        let (mask, byte) = (at / 16, at % 16);
        if mask >> (byte / 4) & 1 == 1 {
            table[mask][4 * (mask % (1 << (byte / 4))).count_ones() as usize + byte % 4] = byte as u8;
        }
        at += 1;
    }
    table
};

#[target_feature(enable = "neon")]
pub fn significant(pair: &Pair, threshold: &Threshold) -> [u64; 2] {
    let mut flags = [vdupq_n_u16(0); 2];
    for u in (0..8).rev() {
        // Both blocks have the same weights.
        let weights = vreinterpretq_u16_s16(load_words(&threshold.weights.0[16 * u..]));
        let limits = vreinterpretq_s16_u16(high_products(weights, threshold.scale));
        let limits = vmaxq_s16(limits, vdupq_n_s16(threshold.floor));
        for (block, flags) in flags.iter_mut().enumerate() {
            let is_over = vcgtq_s16(vabsq_s16(load_words(&pair.0[16 * u + 8 * block..])), limits);
            *flags = vsliq_n_u16::<1>(is_over, *flags);
        }
    }
    let gather = &GATHER[usize::from(threshold.alternate_scan)];
    let in_scan_order = |flags: uint16x8_t| {
        let flags = vreinterpretq_u8_u16(flags);
        bits(from_fn(|quarter| vtstq_u8(vqtbl1q_u8(flags, load(&gather[quarter][0])), load(&gather[quarter][1]))))
    };
    [in_scan_order(flags[0]), in_scan_order(flags[1])]
}

/// Four coefficients.
#[derive(Clone, Copy)]
struct Four(int32x4_t);

impl Four {
    #[inline]
    #[target_feature(enable = "neon")]
    fn load(coefficients: &[Coefficient; 4]) -> Self {
        // SAFETY: the reference covers four items of four bytes.
        Self(unsafe { vld1q_s32(coefficients.as_ptr().cast()) })
    }

    /// Shifted left by so many bits.
    #[inline]
    #[target_feature(enable = "neon")]
    fn values(self, shift: u32) -> int32x4_t {
        vshlq_s32(vshlq_n_s32::<16>(self.0), vdupq_n_s32(shift as i32 - 16))
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn with_values(self, values: int32x4_t) -> int32x4_t {
        vbslq_s32(vdupq_n_u32(0xFFFF), values, self.0)
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn positions(self) -> int32x4_t {
        vandq_s32(vshrq_n_s32::<16>(self.0), vdupq_n_s32(63))
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn is_intra_dc(self, lattice: &Lattice) -> uint32x4_t {
        vceqq_s32(self.positions(), vdupq_n_s32(i32::from(lattice.intra) - 1))
    }

    /// Each one's weight times the scale.
    #[inline]
    #[target_feature(enable = "neon")]
    fn steps(self, lattice: &Lattice) -> int32x4_t {
        // An index past the table gives zero.
        let indices = vreinterpretq_u8_s32(vorrq_s32(self.positions(), vdupq_n_s32(!0xFF)));
        let look_up = |rows: &[[u8; 16]]| {
            let table = uint8x16x4_t(load(&rows[0]), load(&rows[1]), load(&rows[2]), load(&rows[3]));
            vreinterpretq_s32_u8(vqtbl4q_u8(table, indices))
        };
        let mut weights = look_up(&lattice.weights.rows[..4]);
        if !lattice.weights.alike {
            let is_chroma = vtstq_s32(self.0, vdupq_n_s32(4 << 24));
            weights = vbslq_s32(is_chroma, look_up(&lattice.weights.rows[4..]), weights);
        }
        vmulq_n_s32(weights, lattice.scale.into())
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn signs(values: int32x4_t) -> int32x4_t {
    vmaxq_s32(vminq_s32(values, vdupq_n_s32(1)), vdupq_n_s32(-1))
}

/// A mask of so many lanes.
#[inline]
#[target_feature(enable = "neon")]
fn first_lanes(count: usize) -> uint32x4_t {
    let lanes = vreinterpretq_u32_u8(load(&[0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0]));
    vcltq_u32(lanes, vdupq_n_u32(count as u32))
}

#[inline]
#[target_feature(enable = "neon")]
fn magnitudes(levels: int32x4_t, signed: int32x4_t, steps: int32x4_t, lattice: &Lattice) -> int32x4_t {
    let doubled = vaddq_s32(vaddq_s32(levels, levels), vdupq_n_s32((!lattice.intra).into()));
    let mut magnitudes = vshrq_n_s32::<5>(vmulq_s32(doubled, steps));
    if lattice.mpeg1 {
        magnitudes = vmaxq_s32(vorrq_s32(vsubq_s32(magnitudes, vdupq_n_s32(1)), vdupq_n_s32(1)), vdupq_n_s32(0));
    }
    vminq_s32(magnitudes, vsubq_s32(vdupq_n_s32(2047), vshrq_n_s32::<31>(signed)))
}

#[target_feature(enable = "neon")]
pub fn dequantise(coefficients: &mut [Coefficient], count: usize, lattice: &Lattice) -> Option<u8> {
    let mut odd = vdupq_n_s32(0);
    let mut seen = vdupq_n_s32(0);
    for (index, chunk) in coefficients[..count.next_multiple_of(4)].as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let four = Four(vandq_s32(Four::load(chunk).0, vreinterpretq_s32_u32(first_lanes(count - 4 * index))));
        let levels = four.values(0);
        let magnitudes = magnitudes(vabsq_s32(levels), levels, four.steps(lattice), lattice);
        let values = vbslq_s32(four.is_intra_dc(lattice), levels, vmulq_s32(magnitudes, signs(levels)));
        odd = veorq_s32(odd, vshlq_s32(vandq_s32(values, vdupq_n_s32(1)), vshrq_n_s32::<24>(four.0)));
        seen = vorrq_s32(seen, four.0);
        // SAFETY: the reference covers four items of four bytes, and any bits make a `Coefficient`.
        unsafe { vst1q_s32(chunk.as_mut_ptr().cast(), four.with_values(values)) };
    }
    let is_within_blocks = vmaxvq_s32(vandq_s32(seen, vdupq_n_s32(0xC0 << 16))) == 0;
    is_within_blocks.then(|| integers(odd).into_iter().fold(0, |all, lane| all ^ lane as u8))
}

/// Adds those of the present lanes that are worth their bits.
#[inline]
#[target_feature(enable = "neon")]
fn quantise_four(four: Four, present: uint32x4_t, lattice: &Lattice, prices: &Prices, out: &mut Quantised) {
    let (values, steps) = (four.values(prices.shift), four.steps(lattice));
    let sizes = vabsq_s32(values);
    let reciprocals = vdivq_f32(vdupq_n_f32(2.0), vcvtq_f32_s32(steps));
    let held_back = vsubq_f32(vcvtq_f32_s32(sizes), vmulq_n_f32(reciprocals, prices.restraint));
    let levels = vcvtq_s32_f32(vaddq_f32(vmulq_f32(held_back, reciprocals), vdupq_n_f32(lattice.rounding())));
    let levels = vminq_s32(vmaxq_s32(levels, vdupq_n_s32(1)), vdupq_n_s32(lattice.highest_level()));
    let magnitudes = magnitudes(levels, values, steps, lattice);
    let scaled = vshlq_n_s32::<3>(magnitudes);
    let gains = vmulq_s32(scaled, vsubq_s32(vaddq_s32(sizes, sizes), scaled));

    let is_dc = four.is_intra_dc(lattice);
    let restored = four.with_values(vbslq_s32(is_dc, values, vmulq_s32(magnitudes, signs(values))));
    let kept = vandq_u32(present, vorrq_u32(is_dc, vcgtq_s32(gains, vdupq_n_s32(prices.least_gain))));
    let places = vreinterpretq_u32_u8(load(&[1, 0, 0, 0, 2, 0, 0, 0, 4, 0, 0, 0, 8, 0, 0, 0]));
    let kept = vaddvq_u32(vandq_u32(kept, places)) as usize % 16;
    let count = out.count;
    assert!(count + 4 <= Quantised::ROOM);
    for (list, lanes) in out.lists().into_iter().zip([restored, vmulq_s32(levels, signs(values)), gains]) {
        // SAFETY: the assertion leaves room for four more items of four bytes.
        unsafe { vst1q_u8(list.add(count).cast(), vqtbl1q_u8(vreinterpretq_u8_s32(lanes), load(&COMPRESS[kept]))) };
    }
    out.count = count + kept.count_ones() as usize;
}

#[target_feature(enable = "neon")]
pub fn quantise(coefficients: &[Coefficient], lattice: &Lattice, prices: &Prices, out: &mut Quantised) {
    out.count = 0;
    for chunk in coefficients.chunks(4) {
        let padded = || from_fn(|at| chunk[at.min(chunk.len() - 1)]);
        let four = Four::load(&chunk.first_chunk().copied().unwrap_or_else(padded));
        quantise_four(four, first_lanes(chunk.len()), lattice, prices, out);
    }
}
