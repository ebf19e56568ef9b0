//! The arithmetic encoder (H.264 9.3.4.2). It writes whole words, and lets a carry run back into those.

use super::model::{Model, RANGE_SHIFT};
use std::hint::select_unpredictable;

/// Being `Copy`, it can stay in registers through a loop. Its bytes go to the `out` that each method is given.
#[derive(Clone, Copy)]
pub struct Encoder {
    /// `codIRange`, shifted up by `RANGE_SHIFT`.
    range: u64,
    /// `codILow`, below the bits that are not yet written, below a carry.
    low: u64,
    unwritten: u32,
    pub bins: usize,
}

impl Default for Encoder {
    fn default() -> Self {
        Self { range: 510 << RANGE_SHIFT, low: 0, unwritten: 0, bins: 0 }
    }
}

impl Encoder {
    #[inline(always)]
    fn produce(&mut self, bits: u32, out: &mut Vec<u8>) {
        self.unwritten += bits;
        self.bins += 1;
        if self.unwritten >= 32 {
            self.unwritten -= 32;
            let kept = self.unwritten + 9;
            append(self.low >> kept, 4, out);
            self.low &= (1 << kept) - 1;
        }
    }

    #[inline(always)]
    fn renormalise(&mut self, out: &mut Vec<u8>) {
        let shift = self.range.leading_zeros() % 64;
        self.range <<= shift;
        self.low <<= shift;
        self.produce(shift, out);
    }

    #[inline(always)]
    pub fn decision(&mut self, model: &mut Model, bin: bool, out: &mut Vec<u8>) {
        let before = *model;
        let is_lesser = bin != before.likelier();
        let lesser = before.lesser_range(self.range);
        let greater = self.range - lesser;
        self.low += select_unpredictable(is_lesser, greater >> RANGE_SHIFT, 0);
        self.range = select_unpredictable(is_lesser, lesser, greater);
        *model = before.after(is_lesser);
        self.renormalise(out);
    }

    #[inline(always)]
    pub fn bypass(&mut self, bin: bool, out: &mut Vec<u8>) {
        self.low = 2 * self.low + select_unpredictable(bin, self.range >> RANGE_SHIFT, 0);
        self.produce(1, out);
    }

    #[inline(always)]
    pub fn exp_golomb(&mut self, mut value: u32, mut order: u32, out: &mut Vec<u8>) {
        while value >= 1 << order {
            self.bypass(true, out);
            value -= 1 << order;
            order += 1;
        }
        for bit in (0..=order).rev() {
            self.bypass(value >> bit & 1 == 1, out);
        }
    }

    /// A terminating bin of zero.
    #[inline(always)]
    pub fn go_on(&mut self, out: &mut Vec<u8>) {
        self.range -= 2 << RANGE_SHIFT;
        self.renormalise(out);
    }

    /// A terminating bin of one, the stop bit, and zeros up to the next byte. A new code may follow.
    pub fn terminate(&mut self, out: &mut Vec<u8>) {
        let low = self.low + (self.range >> RANGE_SHIFT) - 2;
        let bits = self.unwritten + 9;
        let bytes = bits.div_ceil(8);
        append((low | 1) << (8 * bytes - bits), bytes as usize, out);
        *self = Self { bins: self.bins + 1, ..Self::default() };
    }
}

/// Appends the low bytes of `value`, and carries the bit above them.
#[inline(never)]
fn append(value: u64, bytes: usize, out: &mut Vec<u8>) {
    if value >> (8 * bytes) != 0 {
        for byte in out.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                break;
            }
        }
    }
    let length = out.len() + bytes;
    out.extend_from_slice(&(value << (64 - 8 * bytes)).to_be_bytes());
    out.truncate(length);
}

#[cfg(test)]
mod tests {
    use super::super::decoder::Decoder;
    use super::*;

    #[test]
    fn bins_read_back_and_the_code_ends_where_the_decoder_stops() {
        for seed in 0..200 {
            let mut dice = fastrand::Rng::with_seed(seed);
            let bins: Vec<_> = (0..dice.usize(..2000)).map(|_| (dice.usize(..5), dice.u8(..8) > 0)).collect();
            let mut encoder = Encoder::default();
            let mut models = [Model::EVEN; 5];
            let mut bytes = Vec::new();
            for &(context, bin) in &bins {
                match context {
                    0 => encoder.bypass(bin, &mut bytes),
                    _ => encoder.decision(&mut models[context], bin, &mut bytes),
                }
            }
            encoder.terminate(&mut bytes);
            let mut decoder = Decoder::new(&bytes, 0);
            let mut models = [Model::EVEN; 5];
            for &(context, bin) in &bins {
                assert_eq!(bin, if context == 0 { decoder.bypass() } else { decoder.decision(&mut models[context]) });
            }
            assert!(decoder.terminate());
            assert_eq!(decoder.position(), crate::nal::data_bits(&bytes) + 1);
        }
    }
}
