//! Look-up tables for the variable-length codes, built at compile time: at most one look-up a symbol, either way.

pub mod codes;

use crate::bits::BitReader;
use codes::Code;

/// Maps the next log2(`N`) bits to (symbol, length). A length of zero marks bits that are no code.
pub struct Lookup<const N: usize>([(u8, u8); N]);

impl<const N: usize> Lookup<N> {
    const BITS: u32 = N.ilog2();

    const fn new(codes: &[Code]) -> Self {
        let mut table = [(0, 0); N];
        let mut symbol = 0;
        while symbol < codes.len() {
            let (bits, length) = codes[symbol];
            let spare = Self::BITS - length as u32;
            let mut tail = 0;
            while length > 0 && tail < 1 << spare {
                table[(bits as usize) << spare | tail] = (symbol as u8, length);
                tail += 1;
            }
            symbol += 1;
        }
        Self(table)
    }

    /// Takes one symbol from bits that the reader already holds.
    #[inline(always)]
    pub fn take(&self, bits: &mut BitReader) -> Option<u8> {
        let (symbol, length) = self.0[bits.peek(Self::BITS) as usize];
        bits.skip(length.into());
        (length > 0).then_some(symbol)
    }
}

pub static ADDRESS_INCREMENT: Lookup<2048> = Lookup::new(&codes::ADDRESS_INCREMENT);
pub static MACROBLOCK_TYPE: [Lookup<64>; 3] = [
    Lookup::new(&codes::MACROBLOCK_TYPE[0]),
    Lookup::new(&codes::MACROBLOCK_TYPE[1]),
    Lookup::new(&codes::MACROBLOCK_TYPE[2]),
];
pub static BLOCK_PATTERN: Lookup<512> = Lookup::new(&codes::BLOCK_PATTERN);
pub static MOTION: Lookup<1024> = Lookup::new(&codes::MOTION);
pub static DC_SIZE: [Lookup<1024>; 2] = [Lookup::new(&codes::DC_SIZE[0]), Lookup::new(&codes::DC_SIZE[1])];

/// What the next ten bits of a block hold: up to two coefficients, and perhaps its end.
///
/// It is two `Coefficient`s whose positions count from the last one before them. Where their block
/// numbers would be are the bits taken, and the count with a flag for the end. An entry of no bits is for `LONG_CODES`.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Stride([u8; 8]);

impl Stride {
    const END: u8 = 0x80;

    #[inline(always)]
    pub fn coefficients(&self) -> u64 {
        u64::from_le_bytes(self.0) & 0x00FF_FFFF_00FF_FFFF
    }

    #[inline(always)]
    pub fn length(&self) -> u32 {
        self.0[3].into()
    }

    #[inline(always)]
    pub fn advance(&self) -> u64 {
        self.0[6].into()
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        usize::from(self.0[7] & 3)
    }

    #[inline(always)]
    pub fn ends(&self) -> bool {
        self.0[7] & Self::END != 0
    }

    /// A stride of one coefficient.
    #[inline(always)]
    pub fn single(level: i16, advance: u8) -> Self {
        let [low, high] = level.to_le_bytes();
        Self([low, high, advance, 0, 0, 0, advance, 1])
    }
}

/// A code's length with its sign, its run plus one, and its level.
type RunLevel = [u8; 3];

/// For tables B.14 and B.15, each code by the next `BITS` bits, of which all but the last log2(`N`) are zero.
const fn run_levels<const BITS: u8, const N: usize>() -> [[RunLevel; N]; 2] {
    let mut tables = [[[0; 3]; N]; 2];
    let mut cell = 0;
    while cell < 2 * 32 * 40 {
        let table = cell / 40 / 32;
        let run = cell / 40 % 32;
        let level = cell % 40 + 1;
        if let Some((bits, length)) = codes::run_level(table, run, level)
            && length <= BITS
        {
            let mut at = (bits as usize) << (BITS - length);
            while at < N && at >> (BITS - length) == bits as usize {
                tables[table][at] = [length + 1, run as u8 + 1, level as u8];
                at += 1;
            }
        }
        cell += 1;
    }
    tables
}

/// By the next 16 bits, of which the first six are zero: the codes that no `Stride` has room for, but for the escape.
pub static LONG_CODES: [[RunLevel; 1024]; 2] = run_levels::<16, 1024>();

/// For tables B.14 and B.15, by the next ten bits. The last 512 are for an inter block whose first bit is set:
/// there "1" is run 0 and level 1, since a block cannot end before it begins.
pub static STRIDES: [[Stride; 1536]; 2] = {
    let short = run_levels::<10, 1024>();
    let mut tables = [[Stride([0; 8]); 1536]; 2];
    let mut cell = 0;
    while cell < 2 * 1536 {
        let table = cell / 1536;
        let index = cell % 1536;
        let bits = if index < 1024 { index } else { index - 512 };
        let (end, end_length) = codes::END_OF_BLOCK[table];
        let entry = &mut tables[table][index].0;
        loop {
            let taken = entry[3];
            let count = entry[7] as usize;
            let next = bits << taken & 1023;
            let first = index >= 1024 && taken == 0;
            let [length, advance, level] = if first { [2, 1, 1] } else { short[table][next] };
            if !first && taken + end_length <= 10 && next >> (10 - end_length) == end as usize {
                entry[3] = taken + end_length;
                entry[7] |= Stride::END;
                break;
            } else if length == 0 || taken + length > 10 || count == 2 {
                break;
            }
            let level = if next >> (10 - length) & 1 == 1 { -(level as i16) } else { level as i16 };
            [entry[4 * count], entry[4 * count + 1]] = level.to_le_bytes();
            entry[6] += advance;
            entry[4 * count + 2] = entry[6];
            entry[3] = taken + length;
            entry[7] = count as u8 + 1;
        }
        cell += 1;
    }
    tables
};

/// Bits that MPEG-2 spends on a run and level that have no code.
pub const ESCAPE_LENGTH: u8 = 24;

/// Table B.14 or B.15, for writing and for counting bits. Indexed by `[level.min(63)][run]`.
pub struct RunLevelCodes {
    /// Shifted left to leave room for the sign.
    pub bits: [[u16; 64]; 64],
    /// With the sign. Level 0 costs nothing.
    pub length: [[u8; 64]; 64],
}

impl RunLevelCodes {
    const fn new(table: usize) -> Self {
        let mut all = Self { bits: [[0; 64]; 64], length: [[0; 64]; 64] };
        let mut cell = 64;
        while cell < 64 * 64 {
            let level = cell / 64;
            let run = cell % 64;
            (all.bits[level][run], all.length[level][run]) = match codes::run_level(table, run, level) {
                Some((bits, length)) => (bits << 1, length + 1),
                None => (0, ESCAPE_LENGTH),
            };
            cell += 1;
        }
        all
    }
}

pub static RUN_LEVEL_CODES: [RunLevelCodes; 2] = [RunLevelCodes::new(0), RunLevelCodes::new(1)];

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_prefix_free(codes: &[Code]) {
        let codes: Vec<_> = codes.iter().filter(|code| code.1 > 0).collect();
        for (i, a) in codes.iter().enumerate() {
            for b in &codes[..i] {
                let shared = a.1.min(b.1);
                assert_ne!(a.0 >> (a.1 - shared), b.0 >> (b.1 - shared), "{a:?} and {b:?}");
            }
        }
    }

    #[test]
    fn no_code_is_a_prefix_of_another() {
        assert_prefix_free(&codes::ADDRESS_INCREMENT);
        assert_prefix_free(&codes::BLOCK_PATTERN);
        assert_prefix_free(&codes::MOTION);
        codes::MACROBLOCK_TYPE.iter().for_each(|table| assert_prefix_free(table));
        codes::DC_SIZE.iter().for_each(|table| assert_prefix_free(table));
        for table in 0..2 {
            let mut all = vec![codes::ESCAPE, codes::END_OF_BLOCK[table]];
            all.extend((0..64).flat_map(|run| (1..64).filter_map(move |level| codes::run_level(table, run, level))));
            assert_eq!(all.len(), 113);
            assert_prefix_free(&all);
        }
    }
}
