//! Reads syntax elements in CAVLC.

use super::lookup::{LOOKUPS, Lookups, next_suffix_length, token_class};
use super::tables::{INTER_PATTERNS, INTRA_PATTERNS};
use crate::bits::BitReader;
use crate::engine::Kind;
use crate::h264::entropy::elements::ElementReader;
use crate::h264::entropy::mb_type::{self, SubType};
use crate::h264::entropy::residual::{Block, Category, Counts};
use crate::h264::macroblock::{Level, Pattern, Vector};
use crate::h264::syntax::SliceHeader;
use crate::nal::data_bits;
use crate::nal::golomb::ReadGolomb;

/// A longer `level_prefix` gives no level of 16 bits.
const LONGEST_PREFIX: u32 = 19;

pub struct CavlcReader<'a> {
    bits: BitReader<'a>,
    /// Where the stop bit is.
    end: usize,
    kind: Kind,
    lookups: &'static Lookups,
    /// What is left of `mb_skip_run`, once it has been read.
    skips: Option<u32>,
    has_failed: bool,
}

impl<'a> CavlcReader<'a> {
    #[inline(always)]
    pub fn new(payload: &'a [u8], header: &SliceHeader) -> Self {
        let payload = payload.get(header.data_at / 8..).unwrap_or_default();
        let mut bits = BitReader::new(payload);
        bits.read(header.data_at as u32 % 8);
        Self { bits, end: data_bits(payload), kind: header.kind, lookups: &LOOKUPS, skips: None, has_failed: false }
    }

    #[inline(always)]
    fn below(&mut self, count: u32) -> u32 {
        let value = self.bits.unsigned();
        self.has_failed |= value >= count;
        if value < count { value } else { 0 }
    }
}

/// `levelCode` (9.2.2.1).
#[inline(always)]
fn level_code(bits: &mut BitReader, suffix_length: u32) -> Option<u32> {
    bits.refill();
    let prefix = bits.peek(32).leading_zeros();
    if prefix > LONGEST_PREFIX {
        return None;
    }
    bits.skip(prefix + 1);
    Some(match prefix {
        14 if suffix_length == 0 => 14 + bits.take(4),
        0..15 => (prefix << suffix_length) + bits.take(suffix_length),
        _ => (15 << suffix_length.max(1)) + bits.take(prefix - 3) + (1 << (prefix - 3)) - 4096,
    })
}

/// 7.3.5.3.2.
#[inline(always)]
fn read_block(
    bits: &mut BitReader,
    lookups: &Lookups,
    block: Block,
    counts: Counts,
    out: &mut Vec<Level>,
) -> Option<u8> {
    let is_chroma_dc = block.category == Category::ChromaDc;
    let tokens = if is_chroma_dc { &lookups.chroma_dc_coeff_token } else { &lookups.coeff_token[token_class(counts)] };
    let token = tokens.read(bits)?;
    let total = token / 4;
    let trailing_ones = token % 4;
    if total == 0 {
        return Some(0);
    }
    let mut values = [0i16; 16];
    let signs = bits.peek(3);
    bits.skip(trailing_ones as u32);
    for (at, value) in values[..3].iter_mut().enumerate() {
        *value = 1 - 2 * (signs >> (2 - at) & 1) as i16;
    }
    let mut suffix_length = u32::from(total > 10 && trailing_ones < 3);
    let mut excess = if trailing_ones < 3 { 2 } else { 0 };
    for value in values.get_mut(trailing_ones..total)? {
        let code = level_code(bits, suffix_length)? + std::mem::take(&mut excess);
        let size = code / 2 + 1;
        *value = (size as i16).wrapping_mul(1 - 2 * (code % 2) as i16);
        suffix_length = next_suffix_length(suffix_length, size);
    }
    let mut zeros = match total {
        _ if total >= block.scan.len() => 0,
        _ if is_chroma_dc => lookups.chroma_dc_total_zeros[total - 1].read(bits)?,
        _ => lookups.total_zeros[total - 1].read(bits)?,
    };
    if total + zeros > block.scan.len() {
        return None;
    }
    for (before, &value) in (0..total).rev().zip(&values) {
        out.push(Level { value, slot: block.slot(before + zeros) as u16 });
        if (zeros > 0) & (before > 0) {
            zeros = zeros.checked_sub(lookups.run_before[zeros.min(7) - 1].read(bits)?)?;
        }
    }
    Some(total as u8)
}

impl ElementReader for CavlcReader<'_> {
    const IS_CABAC: bool = false;

    #[inline(always)]
    fn skip(&mut self, _increment: usize) -> bool {
        let skips = match self.skips {
            Some(skips) => skips,
            None => self.below(1 << 16),
        };
        self.skips = skips.checked_sub(1);
        skips > 0
    }

    #[inline(always)]
    fn field(&mut self, _increment: usize) -> bool {
        self.bits.flag()
    }

    #[inline(always)]
    fn end_of_slice(&mut self) -> bool {
        self.skips.unwrap_or(0) == 0 && self.bits.position() >= self.end
    }

    #[inline(always)]
    fn mb_type(&mut self, _increment: usize) -> u32 {
        self.below(mb_type::first_intra(self.kind) + mb_type::PCM + 1)
    }

    #[inline(always)]
    fn sub_mb_type(&mut self) -> u32 {
        self.below(SubType::all(self.kind).len() as u32)
    }

    #[inline(always)]
    fn reference(&mut self, count: usize, _increment: usize) -> i8 {
        if count == 2 { i8::from(!self.bits.flag()) } else { self.below(count as u32) as i8 }
    }

    #[inline(always)]
    fn vector_difference(&mut self, _increments: [usize; 2]) -> Vector {
        let x = self.bits.signed() as i16;
        let y = self.bits.signed() as i16;
        Vector { x, y }
    }

    #[inline(always)]
    fn transform_8x8(&mut self, _increment: usize) -> bool {
        self.bits.flag()
    }

    #[inline(always)]
    fn intra_mode(&mut self) -> Option<u8> {
        if self.bits.flag() { None } else { Some(self.bits.take(3) as u8) }
    }

    #[inline(always)]
    fn chroma_mode(&mut self, _increment: usize) -> u8 {
        self.below(4) as u8
    }

    #[inline(always)]
    fn pattern(&mut self, is_intra: bool, _left: Pattern, _above: Pattern) -> Pattern {
        let patterns = if is_intra { &INTRA_PATTERNS } else { &INTER_PATTERNS };
        Pattern(patterns[self.below(48) as usize])
    }

    #[inline(always)]
    fn qp_delta(&mut self, _follows_change: bool) -> i32 {
        let delta = self.bits.signed();
        self.has_failed |= delta.abs() > 52;
        delta.clamp(-52, 52)
    }

    fn pcm(&mut self) -> [u8; 384] {
        self.bits.read(self.bits.position().wrapping_neg() as u32 % 8);
        std::array::from_fn(|_| self.bits.read(8) as u8)
    }

    #[inline(always)]
    fn block(&mut self, block: Block, counts: Counts, out: &mut Vec<Level>) -> u8 {
        let mut bits = self.bits;
        let count = read_block(&mut bits, self.lookups, block, counts, out);
        self.bits = bits;
        self.has_failed |= count.is_none();
        count.unwrap_or(0)
    }

    #[inline(always)]
    fn position(&self) -> usize {
        self.bits.position()
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        self.has_failed | (self.bits.position() > self.end + 1)
    }
}
