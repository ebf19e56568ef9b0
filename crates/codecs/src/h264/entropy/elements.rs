//! What the macroblock layer asks of an entropy coder (H.264 7.3.4 and 7.3.5).
//! An `increment` is CABAC's `ctxIdxInc` for the first bin, which CAVLC ignores.

use super::residual::{Block, Counts};
use crate::h264::dsp::Coefficients;
use crate::h264::macroblock::{Level, Pattern, Vector};

/// A value that makes no sense is read as a harmless one, and remembered.
pub trait ElementReader {
    const IS_CABAC: bool;

    fn skip(&mut self, increment: usize) -> bool;
    fn field(&mut self, increment: usize) -> bool;
    /// After each macroblock or pair.
    fn end_of_slice(&mut self) -> bool;
    fn mb_type(&mut self, increment: usize) -> u32;
    fn sub_mb_type(&mut self) -> u32;
    /// Below `count`, which is at least two.
    fn reference(&mut self, count: usize, increment: usize) -> i8;
    fn vector_difference(&mut self, increments: [usize; 2]) -> Vector;
    fn transform_8x8(&mut self, increment: usize) -> bool;
    /// `rem_intra_pred_mode`, or none for the predicted mode.
    fn intra_mode(&mut self) -> Option<u8>;
    fn chroma_mode(&mut self, increment: usize) -> u8;
    /// `left` has the bits of the quarters beside ours, as if it were aligned with us.
    fn pattern(&mut self, is_intra: bool, left: Pattern, above: Pattern) -> Pattern;
    fn qp_delta(&mut self, follows_change: bool) -> i32;
    /// Y, then Cb, then Cr.
    fn pcm(&mut self) -> [u8; 384];
    /// Appends the block's levels, and returns how many there were.
    fn block(&mut self, block: Block, counts: Counts, out: &mut Vec<Level>) -> u8;

    /// Bits read so far.
    fn position(&self) -> usize;
    fn has_failed(&self) -> bool;
}

/// Each method is the inverse of the reader's.
pub trait ElementWriter {
    const IS_CABAC: bool;

    fn skip(&mut self, is_skipped: bool, increment: usize);
    fn field(&mut self, is_field: bool, increment: usize);
    /// Between two macroblocks or pairs.
    fn go_on(&mut self);
    fn mb_type(&mut self, number: u32, increment: usize);
    fn sub_mb_type(&mut self, number: u32);
    fn reference(&mut self, index: i8, count: usize, increment: usize);
    fn vector_difference(&mut self, difference: Vector, increments: [usize; 2]);
    fn transform_8x8(&mut self, flag: bool, increment: usize);
    fn intra_mode(&mut self, remainder: Option<u8>);
    fn chroma_mode(&mut self, mode: u8, increment: usize);
    fn pattern(&mut self, pattern: Pattern, is_intra: bool, left: Pattern, above: Pattern);
    fn qp_delta(&mut self, delta: i32, follows_change: bool);
    fn pcm(&mut self, samples: &[u8; 384]);
    /// `significant` has a bit for each position of the block's scan at which `levels` has one.
    fn block(&mut self, block: Block, counts: Counts, significant: u64, levels: &Coefficients);

    /// Of the slice so far, with its header.
    fn bytes_written(&self) -> usize;
    /// Ends the slice.
    fn finish(self) -> SliceData;
}

pub struct SliceData {
    /// With the header, and not yet escaped.
    pub payload: Vec<u8>,
    /// The binary decisions that CABAC coded.
    pub bins: usize,
}
