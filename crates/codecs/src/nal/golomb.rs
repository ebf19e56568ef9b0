//! Exp-Golomb codes (H.264 9.1).

use crate::bits::{BitReader, BitWriter};
use crate::engine::Unreadable;

pub trait ReadGolomb {
    /// `ue(v)`. A code of 32 zeros or more reads as `u32::MAX`, which no element allows.
    fn unsigned(&mut self) -> u32;

    /// `se(v)`.
    #[inline(always)]
    fn signed(&mut self) -> i32 {
        let code = self.unsigned();
        let magnitude = (code / 2 + code % 2).min(i32::MAX as u32) as i32;
        if code % 2 == 1 { magnitude } else { -magnitude }
    }

    fn unsigned_up_to(&mut self, most: u32) -> Result<u32, Unreadable> {
        let value = self.unsigned();
        if value <= most { Ok(value) } else { Err(Unreadable::Damaged) }
    }

    fn signed_within(&mut self, least: i32, most: i32) -> Result<i32, Unreadable> {
        let value = self.signed();
        if (least..=most).contains(&value) { Ok(value) } else { Err(Unreadable::Damaged) }
    }
}

impl ReadGolomb for BitReader<'_> {
    #[inline(always)]
    fn unsigned(&mut self) -> u32 {
        self.refill();
        let zeros = self.peek(32).leading_zeros();
        self.skip(zeros);
        match zeros {
            0..=27 => self.take(zeros + 1) - 1,
            28..=31 => self.read(zeros + 1) - 1,
            _ => u32::MAX,
        }
    }
}

pub trait WriteGolomb {
    fn unsigned(&mut self, value: u32);

    #[inline(always)]
    fn signed(&mut self, value: i32) {
        self.unsigned(2 * value.unsigned_abs() - u32::from(value > 0));
    }
}

impl WriteGolomb for BitWriter {
    #[inline(always)]
    fn unsigned(&mut self, value: u32) {
        let zeros = (value + 1).ilog2();
        if zeros < 16 {
            self.put(value + 1, 2 * zeros + 1);
        } else {
            self.put(0, zeros);
            self.put(value + 1, zeros + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_of_every_length_read_back() {
        let values: Vec<i32> = (0..30).flat_map(|power| [1 << power, -(1 << power), (1 << power) - 1]).collect();
        let mut writer = BitWriter::default();
        values.iter().for_each(|&value| writer.signed(value));
        let bytes = writer.finish();
        let mut reader = BitReader::new(&bytes);
        assert_eq!(values.iter().map(|_| reader.signed()).collect::<Vec<_>>(), values);
    }

    #[test]
    fn endless_zeros_are_refused() {
        assert_eq!(BitReader::new(&[0; 9]).unsigned_up_to(1 << 31), Err(Unreadable::Damaged));
    }
}
