//! Writes syntax elements in CAVLC.

use super::lookup::{next_suffix_length, token_class};
use super::tables::{
    CHROMA_DC_COEFF_TOKEN, CHROMA_DC_TOTAL_ZEROS, COEFF_TOKEN, Code, INTER_PATTERNS, INTRA_PATTERNS, RUN_BEFORE,
    TOTAL_ZEROS,
};
use crate::bits::{BitWriter, Burst};
use crate::h264::dsp::Coefficients;
use crate::h264::entropy::elements::{ElementWriter, SliceData};
use crate::h264::entropy::residual::{Block, Category, Counts};
use crate::h264::macroblock::{Pattern, Vector};
use crate::nal::golomb::WriteGolomb;

/// Sixteen levels of 28 bits, and the codes around them.
const MOST_BLOCK_BYTES: usize = 96;

pub struct CavlcWriter {
    bits: BitWriter,
    /// Skipped macroblocks that `mb_skip_run` has yet to tell of.
    skips: u32,
}

impl CavlcWriter {
    /// Goes on from a slice header.
    pub fn new(header: BitWriter) -> Self {
        Self { bits: header, skips: 0 }
    }
}

#[inline(always)]
fn put(bits: &mut Burst, code: Code) {
    bits.put(code.bits.into(), code.length.into());
}

/// The level is at most 2063, so that `level_prefix` stays within the 15 that every profile allows.
#[inline(always)]
fn put_level_code(bits: &mut Burst, code: u32, suffix_length: u32) {
    let prefix = code >> suffix_length;
    let escape = 15 << suffix_length.max(1);
    if code >= escape {
        bits.put(1 << 12 | (code - escape), 28);
    } else if suffix_length == 0 && code >= 14 {
        bits.put(1 << 4 | (code - 14), 19);
    } else {
        bits.put(1 << suffix_length | code & ((1 << suffix_length) - 1), prefix + 1 + suffix_length);
    }
}

#[inline(always)]
fn put_block(bits: &mut Burst, block: Block, counts: Counts, significant: u64, levels: &Coefficients) {
    let is_chroma_dc = block.category == Category::ChromaDc;
    let tokens = if is_chroma_dc { &CHROMA_DC_COEFF_TOKEN[0][..] } else { &COEFF_TOKEN[token_class(counts)] };
    if significant == 0 {
        return put(bits, tokens[0]);
    }
    // From the last to the first.
    let total = significant.count_ones() as usize;
    let mut positions = [0; 16];
    let mut values = [0; 16];
    let mut left = significant;
    for (position, value) in positions.iter_mut().zip(&mut values).take(total) {
        *position = left.ilog2() as usize;
        *value = levels.0[block.slot(*position)];
        left ^= 1 << *position;
    }
    let trailing_ones = values[..3].iter().take_while(|value| value.abs() == 1).count();
    put(bits, tokens[4 * total + trailing_ones]);
    values[..trailing_ones].iter().for_each(|&value| bits.put((value < 0).into(), 1));
    let mut suffix_length = u32::from(total > 10 && trailing_ones < 3);
    let mut excess = if trailing_ones < 3 { 2 } else { 0 };
    for &value in &values[trailing_ones..total] {
        let size = u32::from(value.unsigned_abs());
        put_level_code(bits, 2 * (size - 1) + u32::from(value < 0) - std::mem::take(&mut excess), suffix_length);
        suffix_length = next_suffix_length(suffix_length, size);
    }
    let mut zeros = positions[0] + 1 - total;
    if total < block.scan.len() {
        put(bits, if is_chroma_dc { CHROMA_DC_TOTAL_ZEROS[total - 1][zeros] } else { TOTAL_ZEROS[total - 1][zeros] });
    }
    for pair in positions[..total].windows(2) {
        if zeros == 0 {
            break;
        }
        let run = pair[0] - pair[1] - 1;
        put(bits, RUN_BEFORE[zeros.min(7) - 1][run]);
        zeros -= run;
    }
}

impl ElementWriter for CavlcWriter {
    const IS_CABAC: bool = false;

    #[inline(always)]
    fn skip(&mut self, is_skipped: bool, _increment: usize) {
        if is_skipped {
            self.skips += 1;
        } else {
            self.bits.unsigned(std::mem::take(&mut self.skips));
        }
    }

    fn field(&mut self, is_field: bool, _increment: usize) {
        self.bits.flag(is_field);
    }

    #[inline(always)]
    fn go_on(&mut self) {}

    fn mb_type(&mut self, number: u32, _increment: usize) {
        self.bits.unsigned(number);
    }

    fn sub_mb_type(&mut self, number: u32) {
        self.bits.unsigned(number);
    }

    fn reference(&mut self, index: i8, count: usize, _increment: usize) {
        if count == 2 { self.bits.flag(index == 0) } else { self.bits.unsigned(index as u32) }
    }

    fn vector_difference(&mut self, difference: Vector, _increments: [usize; 2]) {
        self.bits.signed(difference.x.into());
        self.bits.signed(difference.y.into());
    }

    fn transform_8x8(&mut self, flag: bool, _increment: usize) {
        self.bits.flag(flag);
    }

    fn intra_mode(&mut self, remainder: Option<u8>) {
        match remainder {
            None => self.bits.flag(true),
            Some(remainder) => self.bits.put(remainder.into(), 4),
        }
    }

    fn chroma_mode(&mut self, mode: u8, _increment: usize) {
        self.bits.unsigned(mode.into());
    }

    fn pattern(&mut self, pattern: Pattern, is_intra: bool, _left: Pattern, _above: Pattern) {
        let patterns = if is_intra { &INTRA_PATTERNS } else { &INTER_PATTERNS };
        self.bits.unsigned(memchr::memchr(pattern.0, patterns).unwrap_or(0) as u32);
    }

    fn qp_delta(&mut self, delta: i32, _follows_change: bool) {
        self.bits.signed(delta);
    }

    fn pcm(&mut self, samples: &[u8; 384]) {
        while !self.bits.position().is_multiple_of(8) {
            self.bits.flag(false);
        }
        samples.iter().for_each(|&sample| self.bits.put(sample.into(), 8));
    }

    #[inline(always)]
    fn block(&mut self, block: Block, counts: Counts, significant: u64, levels: &Coefficients) {
        self.bits.burst(
            MOST_BLOCK_BYTES,
            #[inline(always)]
            |bits| put_block(bits, block, counts, significant, levels),
        );
    }

    fn bytes_written(&self) -> usize {
        self.bits.position() / 8
    }

    fn finish(mut self) -> SliceData {
        if self.skips > 0 {
            self.bits.unsigned(self.skips);
        }
        self.bits.flag(true);
        SliceData { payload: self.bits.finish(), bins: 0 }
    }
}
