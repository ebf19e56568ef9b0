//! Writes syntax elements as bins (H.264 9.3.2).

use super::contexts::{self, BlockContexts, IntraType, LevelHistory};
use super::model::Models;
use crate::bits::BitWriter;
use crate::cabac::Encoder;
use crate::engine::Kind;
use crate::h264::dsp::Coefficients;
use crate::h264::entropy::elements::{ElementWriter, SliceData};
use crate::h264::entropy::mb_type::{self, Intra16x16Type};
use crate::h264::entropy::residual::{Block, Category, Counts};
use crate::h264::macroblock::{Pattern, Vector};

pub struct CabacWriter {
    encoder: Encoder,
    pub models: Models,
    kind: Kind,
    out: Vec<u8>,
}

impl CabacWriter {
    /// Goes on from a slice header.
    pub fn new(mut header: BitWriter, kind: Kind, models: Models) -> Self {
        while !header.position().is_multiple_of(8) {
            header.flag(true);
        }
        Self { encoder: Encoder::default(), models, kind, out: header.finish() }
    }

    #[inline(always)]
    fn flag(&mut self, context: usize, bin: bool) {
        self.encoder.decision(self.models.at(context), bin, &mut self.out);
    }

    /// The low `count` bits of `code`, highest first.
    #[inline(always)]
    fn bins(&mut self, context: usize, code: u32, count: u32) {
        for bit in (0..count).rev() {
            self.flag(context, code >> bit & 1 == 1);
        }
    }

    /// Ones up to a zero. The last context serves all further bins.
    #[inline(always)]
    fn unary(&mut self, contexts: [usize; 3], value: usize) {
        for count in 0..=value {
            self.flag(contexts[count.min(2)], count < value);
        }
    }

    #[inline(always)]
    fn intra_type(&mut self, number: u32, increment: usize) {
        let contexts = IntraType::of(self.kind, increment);
        self.flag(contexts.is_16x16, number != 0);
        match number {
            0 => {}
            mb_type::PCM => self.encoder.terminate(&mut self.out),
            _ => {
                let Intra16x16Type { prediction_mode, pattern } = Intra16x16Type::of(number);
                self.encoder.go_on(&mut self.out);
                self.flag(contexts.has_luma, pattern.luma() != 0);
                self.flag(contexts.has_chroma, pattern.chroma() != 0);
                if pattern.chroma() != 0 {
                    self.flag(contexts.has_chroma_ac, pattern.chroma() == Pattern::CHROMA_AC);
                }
                self.flag(contexts.mode[0], prediction_mode & 2 != 0);
                self.flag(contexts.mode[1], prediction_mode & 1 != 0);
            }
        }
    }

    /// Of an intra type, only the prefix.
    #[inline(always)]
    fn p_type(&mut self, number: u32) {
        let is_intra = number >= mb_type::first_intra(Kind::P);
        self.flag(contexts::P_TYPE, is_intra);
        if !is_intra {
            let has_halves = number == 1 || number == 2;
            self.flag(contexts::P_TYPE + 1, has_halves);
            self.flag(contexts::P_TYPE + 2 + usize::from(has_halves), number % 2 == 1);
        }
    }

    #[inline(always)]
    fn b_type(&mut self, number: u32, increment: usize) {
        const REST: usize = contexts::B_TYPE + 5;
        self.flag(contexts::B_TYPE + increment, number != 0);
        if number == 0 {
            return;
        }
        self.flag(contexts::B_TYPE + 3, number > 2);
        let (code, rest) = match number {
            1 | 2 => return self.flag(REST, number == 2),
            3..=10 => (number - 3, 3),
            11 => (14, 3),
            12..mb_type::B_8X8 => (number + 4, 4),
            mb_type::B_8X8 => (15, 3),
            _ => (13, 3),
        };
        self.flag(contexts::B_TYPE + 4, code >> rest == 1);
        self.bins(REST, code, rest);
    }

    #[inline(always)]
    fn b_sub_type(&mut self, number: u32) {
        const REST: usize = contexts::B_SUB_TYPE + 3;
        self.flag(contexts::B_SUB_TYPE, number != 0);
        if number > 0 {
            self.flag(contexts::B_SUB_TYPE + 1, number > 2);
        }
        if number > 2 {
            self.flag(contexts::B_SUB_TYPE + 2, number > 6);
        }
        let (code, count) = match number {
            0 => (0, 0),
            1 | 2 => (number - 1, 1),
            3..=6 => (number - 3, 2),
            7..=10 => (number - 7, 3),
            _ => (number - 9, 2),
        };
        self.bins(REST, code, count);
    }

    #[inline(always)]
    fn difference(&mut self, difference: i16, first_context: usize, increment: usize) {
        let size = u32::from(difference.unsigned_abs());
        self.flag(first_context + increment, size != 0);
        if size == 0 {
            return;
        }
        for count in 1..=size.min(contexts::DIFFERENCE_ESCAPE - 1) {
            self.flag(first_context + 2 + count.min(4) as usize, count < size);
        }
        if size >= contexts::DIFFERENCE_ESCAPE {
            self.encoder.exp_golomb(size - contexts::DIFFERENCE_ESCAPE, 3, &mut self.out);
        }
        self.encoder.bypass(difference < 0, &mut self.out);
    }
}

impl ElementWriter for CabacWriter {
    const IS_CABAC: bool = true;

    #[inline(always)]
    fn skip(&mut self, is_skipped: bool, increment: usize) {
        self.flag(contexts::skip(self.kind) + increment, is_skipped);
    }

    #[inline(always)]
    fn field(&mut self, is_field: bool, increment: usize) {
        self.flag(contexts::FIELD + increment, is_field);
    }

    #[inline(always)]
    fn go_on(&mut self) {
        self.encoder.go_on(&mut self.out);
    }

    #[inline(always)]
    fn mb_type(&mut self, number: u32, increment: usize) {
        match self.kind {
            Kind::I => {}
            Kind::P => self.p_type(number),
            Kind::B => self.b_type(number, increment),
        }
        if let Some(intra) = number.checked_sub(mb_type::first_intra(self.kind)) {
            self.intra_type(intra, increment);
        }
    }

    #[inline(always)]
    fn sub_mb_type(&mut self, number: u32) {
        if self.kind == Kind::B {
            return self.b_sub_type(number);
        }
        self.flag(contexts::P_SUB_TYPE, number == 0);
        if number > 0 {
            self.flag(contexts::P_SUB_TYPE + 1, number > 1);
        }
        if number > 1 {
            self.flag(contexts::P_SUB_TYPE + 2, number == 2);
        }
    }

    #[inline(always)]
    fn reference(&mut self, index: i8, _count: usize, increment: usize) {
        self.unary([increment, 4, 5].map(|increment| contexts::REFERENCE + increment), index as usize);
    }

    #[inline(always)]
    fn vector_difference(&mut self, difference: Vector, increments: [usize; 2]) {
        self.difference(difference.x, contexts::DIFFERENCE[0], increments[0]);
        self.difference(difference.y, contexts::DIFFERENCE[1], increments[1]);
    }

    #[inline(always)]
    fn transform_8x8(&mut self, flag: bool, increment: usize) {
        self.flag(contexts::TRANSFORM_8X8 + increment, flag);
    }

    #[inline(always)]
    fn intra_mode(&mut self, remainder: Option<u8>) {
        self.flag(contexts::INTRA_MODE_IS_PREDICTED, remainder.is_none());
        if let Some(remainder) = remainder {
            for bit in 0..3 {
                self.flag(contexts::INTRA_MODE, remainder >> bit & 1 == 1);
            }
        }
    }

    #[inline(always)]
    fn chroma_mode(&mut self, mode: u8, increment: usize) {
        for count in 0..=mode.min(2) {
            self.flag(contexts::CHROMA_MODE + if count == 0 { increment } else { 3 }, count < mode);
        }
    }

    #[inline(always)]
    fn pattern(&mut self, pattern: Pattern, _is_intra: bool, left: Pattern, above: Pattern) {
        for quarter in 0..4 {
            self.flag(contexts::luma_pattern(quarter, pattern, left, above), pattern.has(quarter));
        }
        self.flag(contexts::chroma_pattern(Pattern::CHROMA_DC, left, above), pattern.chroma() != 0);
        if pattern.chroma() != 0 {
            self.flag(
                contexts::chroma_pattern(Pattern::CHROMA_AC, left, above),
                pattern.chroma() == Pattern::CHROMA_AC,
            );
        }
    }

    #[inline(always)]
    fn qp_delta(&mut self, delta: i32, follows_change: bool) {
        let code = 2 * delta.unsigned_abs() as usize - usize::from(delta > 0);
        self.unary([follows_change.into(), 2, 3].map(|increment| contexts::QP_DELTA + increment), code);
    }

    fn pcm(&mut self, samples: &[u8; 384]) {
        self.out.extend_from_slice(samples);
    }

    #[inline(always)]
    fn block(&mut self, block: Block, counts: Counts, mut significant: u64, levels: &Coefficients) {
        let contexts = BlockContexts::of(block.category, block.is_field);
        if block.category != Category::Luma8x8 {
            self.flag(contexts.is_coded + counts.increment(), significant != 0);
        }
        let Some(last) = significant.checked_ilog2().map(|last| last as usize) else { return };
        let mut encoder = self.encoder;
        let models = &mut self.models;
        let out = &mut self.out;
        for position in 0..(last + 1).min(block.scan.len() - 1) {
            let is_significant = significant >> position & 1 == 1;
            encoder.decision(models.at(contexts.significant(position)), is_significant, out);
            if is_significant {
                encoder.decision(models.at(contexts.last(position)), position == last, out);
            }
        }
        let mut history = LevelHistory::default();
        while significant != 0 {
            let position = significant.ilog2();
            significant ^= 1 << position;
            let level = levels.0[block.slot(position as usize)];
            let size = u32::from(level.unsigned_abs());
            encoder.decision(models.at(contexts.level + history.first_increment()), size > 1, out);
            if size > 1 {
                let model = models.at(contexts.level + history.later_increment());
                for count in 2..size.min(contexts::LEVEL_ESCAPE - 1) + 1 {
                    encoder.decision(model, count < size, out);
                }
                if size >= contexts::LEVEL_ESCAPE {
                    encoder.exp_golomb(size - contexts::LEVEL_ESCAPE, 0, out);
                }
            }
            history = history.after(size > 1);
            encoder.bypass(level < 0, out);
        }
        self.encoder = encoder;
    }

    fn bytes_written(&self) -> usize {
        self.out.len()
    }

    fn finish(mut self) -> SliceData {
        self.encoder.terminate(&mut self.out);
        SliceData { payload: self.out, bins: self.encoder.bins }
    }
}
