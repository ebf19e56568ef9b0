//! Look-up tables for the variable-length codes, built at compile time: one look-up a symbol, either way.

pub mod codes;

use super::bits::BitReader;
use codes::Code;

/// Maps the next log2(`N`) bits to (symbol, length). A length of zero marks bits that are no code.
pub struct Lookup<const N: usize>([(u8, u8); N]);

impl<const N: usize> Lookup<N> {
    const BITS: u32 = N.ilog2();

    const fn new(codes: &[Code]) -> Self {
        let (mut table, mut symbol) = ([(0, 0); N], 0);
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

/// A decoded coefficient code.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub struct RunLevel {
    /// With the sign bit, where there is one.
    pub length: u8,
    /// The run plus one, or one of the marks below, which all carry the scan position past 63.
    pub advance: u8,
    pub level: u8,
}

impl RunLevel {
    pub const END: u8 = 128;
    pub const ESCAPE: u8 = 129;
    /// Look in the table of long codes.
    pub const LONG: u8 = 130;
    pub const INVALID: u8 = 131;
}

/// Table B.14 or B.15, for reading.
pub struct RunLevelLookup {
    /// By the next 10 bits.
    pub short: [RunLevel; 1024],
    /// By the next 16 bits, of which the first 7 are zero.
    pub long: [RunLevel; 512],
}

impl RunLevelLookup {
    const fn new(table: usize) -> Self {
        let mut lookup = Self {
            short: [RunLevel { length: 0, advance: RunLevel::INVALID, level: 0 }; 1024],
            long: [RunLevel { length: 0, advance: RunLevel::INVALID, level: 0 }; 512],
        };
        lookup.enter((0, 7), RunLevel { length: 0, advance: RunLevel::LONG, level: 0 });
        lookup.enter(codes::ESCAPE, RunLevel { length: codes::ESCAPE.1, advance: RunLevel::ESCAPE, level: 0 });
        let end = codes::END_OF_BLOCK[table];
        lookup.enter(end, RunLevel { length: end.1, advance: RunLevel::END, level: 0 });
        let mut cell = 0;
        while cell < 32 * 40 {
            let (run, level) = (cell / 40, cell % 40 + 1);
            if let Some(code) = codes::run_level(table, run, level) {
                lookup.enter(code, RunLevel { length: code.1 + 1, advance: run as u8 + 1, level: level as u8 });
            }
            cell += 1;
        }
        lookup
    }

    const fn enter(&mut self, (bits, length): Code, entry: RunLevel) {
        let (table, spare): (&mut [RunLevel], _) =
            if length <= 10 { (&mut self.short, 10 - length) } else { (&mut self.long, 16 - length) };
        let mut tail = 0;
        while tail < 1 << spare {
            table[(bits as usize) << spare | tail] = entry;
            tail += 1;
        }
    }
}

pub static RUN_LEVEL: [RunLevelLookup; 2] = [RunLevelLookup::new(0), RunLevelLookup::new(1)];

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
            let (level, run) = (cell / 64, cell % 64);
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
