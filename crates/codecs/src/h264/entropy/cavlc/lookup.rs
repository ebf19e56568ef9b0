//! Which table of codes applies, and the tables turned round for reading.

use super::tables::{CHROMA_DC_COEFF_TOKEN, CHROMA_DC_TOTAL_ZEROS, COEFF_TOKEN, Code, RUN_BEFORE, TOTAL_ZEROS};
use crate::bits::BitReader;
use crate::h264::entropy::residual::Counts;
use std::sync::LazyLock;

/// No code has more leading zeros, or more bits after its first one.
const MOST_ZEROS: u32 = 15;
const TAIL_BITS: u32 = 5;

/// The row of `COEFF_TOKEN`.
#[inline(always)]
pub fn token_class(counts: Counts) -> usize {
    [0, 0, 1, 1, 2, 2, 2, 2, 3][usize::from(counts.expected().min(8))]
}

/// The length of a level's suffix after one of this size (9.2.2.1).
#[inline(always)]
pub fn next_suffix_length(length: u32, size: u32) -> u32 {
    let length = length.max(1);
    length + u32::from((size > 3 << (length - 1)) & (length < 6))
}

#[derive(Clone, Copy, Default)]
struct Decoded {
    value: u8,
    /// Zero where the bits are no code.
    length: u8,
}

/// By the count of leading zeros, and the bits after the first one.
pub struct Lookup([[Decoded; 1 << TAIL_BITS]; MOST_ZEROS as usize + 1]);

impl Lookup {
    fn new(codes: &[Code]) -> Self {
        let entry = |zeros: usize, tail: usize| {
            let word = (1 << TAIL_BITS | tail as u32) << (31 - TAIL_BITS) >> zeros;
            let matches = |code: &Code| code.length > 0 && word >> (32 - code.length) == u32::from(code.bits);
            codes
                .iter()
                .position(matches)
                .map_or(Decoded::default(), |at| Decoded { value: at as u8, length: codes[at].length })
        };
        Self(std::array::from_fn(|zeros| std::array::from_fn(|tail| entry(zeros, tail))))
    }

    #[inline(always)]
    pub fn read(&self, bits: &mut BitReader) -> Option<usize> {
        bits.refill();
        let word = bits.peek(32);
        let zeros = word.leading_zeros().min(MOST_ZEROS);
        let entry = self.0[zeros as usize][(word << zeros << 1 >> (32 - TAIL_BITS)) as usize];
        bits.skip(entry.length.into());
        (entry.length > 0).then_some(entry.value.into())
    }
}

pub struct Lookups {
    pub coeff_token: [Lookup; 4],
    pub chroma_dc_coeff_token: Lookup,
    pub total_zeros: [Lookup; 15],
    pub chroma_dc_total_zeros: [Lookup; 3],
    pub run_before: [Lookup; 7],
}

pub static LOOKUPS: LazyLock<Lookups> = LazyLock::new(|| Lookups {
    coeff_token: COEFF_TOKEN.map(|codes| Lookup::new(&codes)),
    chroma_dc_coeff_token: Lookup::new(&CHROMA_DC_COEFF_TOKEN[0]),
    total_zeros: TOTAL_ZEROS.map(|codes| Lookup::new(&codes)),
    chroma_dc_total_zeros: CHROMA_DC_TOTAL_ZEROS.map(|codes| Lookup::new(&codes)),
    run_before: RUN_BEFORE.map(|codes| Lookup::new(&codes)),
});
