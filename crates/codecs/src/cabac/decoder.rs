//! The arithmetic decoder (H.264 9.3.1.2 and 9.3.3.2).

use super::model::{Model, RANGE_SHIFT};
use std::hint::select_unpredictable;

/// It reads zeros past the end of its data. Being `Copy`, it can stay in registers through a loop.
#[derive(Clone, Copy)]
pub struct Decoder<'a> {
    /// `codIRange` and `codIOffset`, shifted up by `RANGE_SHIFT`. Below the offset are the bits that come next.
    range: u64,
    offset: u64,
    /// How many of those there are, beyond the eight that any one bin may take.
    spare_bits: i32,
    data: &'a [u8],
    next: usize,
}

impl<'a> Decoder<'a> {
    /// Starts at the byte `next`.
    #[inline(always)]
    pub fn new(data: &'a [u8], next: usize) -> Self {
        let offset = u64::from(word(data, next)) << 32;
        Self { range: 510 << RANGE_SHIFT, offset, spare_bits: 32 - 9 - 8, data, next: next + 4 }
    }

    /// Bits taken so far.
    #[inline(always)]
    pub fn position(&self) -> usize {
        8 * self.next - (self.spare_bits + 8) as usize
    }

    pub fn data(&self) -> &'a [u8] {
        self.data
    }

    #[inline(always)]
    fn consume(&mut self, bits: u32) {
        self.offset <<= bits;
        self.spare_bits -= bits as i32;
        if self.spare_bits < 0 {
            self.offset |= u64::from(word(self.data, self.next)) << (RANGE_SHIFT as i32 - 40 - self.spare_bits);
            self.next += 4;
            self.spare_bits += 32;
        }
    }

    #[inline(always)]
    fn renormalise(&mut self) {
        let shift = self.range.leading_zeros() % 64;
        self.range <<= shift;
        self.consume(shift);
    }

    #[inline(always)]
    pub fn decision(&mut self, model: &mut Model) -> bool {
        let before = *model;
        let lesser = before.lesser_range(self.range);
        let greater = self.range - lesser;
        let is_lesser = self.offset >= greater;
        self.offset = select_unpredictable(is_lesser, self.offset.wrapping_sub(greater), self.offset);
        self.range = select_unpredictable(is_lesser, lesser, greater);
        *model = before.after(is_lesser);
        self.renormalise();
        before.likelier() ^ is_lesser
    }

    #[inline(always)]
    pub fn bypass(&mut self) -> bool {
        let half = self.range / 2;
        let bin = self.offset >= half;
        self.offset = select_unpredictable(bin, self.offset.wrapping_sub(half), self.offset);
        self.consume(1);
        bin
    }

    /// Once it is true, `position` is just past the arithmetic code.
    #[inline(always)]
    pub fn terminate(&mut self) -> bool {
        let rest = self.range - (2 << RANGE_SHIFT);
        if self.offset >= rest {
            return true;
        }
        self.range = rest;
        self.renormalise();
        false
    }

    /// An Exp-Golomb code of this order (9.3.2.3). None if it is too long for any element.
    #[inline(always)]
    pub fn exp_golomb(&mut self, mut order: u32) -> Option<u32> {
        let mut value = 0;
        while self.bypass() {
            value += 1 << order;
            order += 1;
            if order > 16 {
                return None;
            }
        }
        for bit in (0..order).rev() {
            value += u32::from(self.bypass()) << bit;
        }
        Some(value)
    }
}

#[inline(always)]
fn word(data: &[u8], at: usize) -> u32 {
    #[cold]
    fn last_word(data: &[u8], at: usize) -> u32 {
        u32::from_be_bytes(std::array::from_fn(|byte| data.get(at + byte).copied().unwrap_or(0)))
    }
    match data.get(at..).and_then(<[u8]>::first_chunk) {
        Some(bytes) => u32::from_be_bytes(*bytes),
        None => last_word(data, at),
    }
}
