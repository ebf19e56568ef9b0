//! Reads syntax elements from their bins (H.264 9.3.2).

use super::contexts::{self, BlockContexts, IntraType, LevelHistory};
use super::model::Models;
use crate::cabac::Decoder;
use crate::engine::Kind;
use crate::h264::entropy::elements::ElementReader;
use crate::h264::entropy::mb_type;
use crate::h264::entropy::residual::{Block, Category, Counts};
use crate::h264::macroblock::{Level, Pattern, Vector};
use crate::h264::syntax::SliceHeader;

/// Some encoders end a slice a few bits short of what the decoder takes.
const FORGIVEN_BITS: usize = 16;

pub struct CabacReader<'a> {
    decoder: Decoder<'a>,
    models: Models,
    kind: Kind,
    has_failed: bool,
}

impl<'a> CabacReader<'a> {
    #[inline(always)]
    pub fn new(payload: &'a [u8], header: &SliceHeader) -> Self {
        Self {
            decoder: Decoder::new(payload, header.data_at.div_ceil(8)),
            models: Models::new(header.kind, header.cabac_init_idc, header.qp),
            kind: header.kind,
            has_failed: false,
        }
    }

    #[inline(always)]
    fn flag(&mut self, context: usize) -> bool {
        self.decoder.decision(self.models.at(context))
    }

    #[inline(always)]
    fn bin(&mut self, context: usize) -> u32 {
        self.flag(context).into()
    }

    /// Counts ones up to a zero. The last context serves all further bins.
    #[inline(always)]
    fn unary(&mut self, contexts: [usize; 3], most: usize) -> usize {
        let mut count = 0;
        while self.flag(contexts[count.min(2)]) {
            count += 1;
            if count > most {
                self.has_failed = true;
                return 0;
            }
        }
        count
    }

    #[inline(always)]
    fn intra_type(&mut self, increment: usize) -> u32 {
        let contexts = IntraType::of(self.kind, increment);
        if !self.flag(contexts.is_16x16) {
            return 0;
        }
        if self.decoder.terminate() {
            return mb_type::PCM;
        }
        let luma = self.bin(contexts.has_luma);
        let chroma = if self.flag(contexts.has_chroma) { 1 + self.bin(contexts.has_chroma_ac) } else { 0 };
        let high = self.bin(contexts.mode[0]);
        let low = self.bin(contexts.mode[1]);
        1 + 12 * luma + 4 * chroma + 2 * high + low
    }

    /// None for an intra type.
    #[inline(always)]
    fn p_type(&mut self) -> Option<u32> {
        if self.flag(contexts::P_TYPE) {
            return None;
        }
        let has_halves = self.flag(contexts::P_TYPE + 1);
        let last = self.bin(contexts::P_TYPE + 2 + usize::from(has_halves));
        Some(if has_halves { 2 - last } else { mb_type::P_8X8 * last })
    }

    #[inline(always)]
    fn b_type(&mut self, increment: usize) -> Option<u32> {
        const REST: usize = contexts::B_TYPE + 5;
        if !self.flag(contexts::B_TYPE + increment) {
            return Some(0);
        }
        if !self.flag(contexts::B_TYPE + 3) {
            return Some(1 + self.bin(REST));
        }
        let mut code = self.bin(contexts::B_TYPE + 4);
        for _ in 0..3 {
            code = 2 * code + self.bin(REST);
        }
        match code {
            0..8 => Some(code + 3),
            13 => None,
            14 => Some(11),
            15 => Some(mb_type::B_8X8),
            _ => Some(2 * code + self.bin(REST) - 4),
        }
    }

    #[inline(always)]
    fn b_sub_type(&mut self) -> u32 {
        const REST: usize = contexts::B_SUB_TYPE + 3;
        if !self.flag(contexts::B_SUB_TYPE) {
            return 0;
        }
        if !self.flag(contexts::B_SUB_TYPE + 1) {
            return 1 + self.bin(REST);
        }
        let mut first = 3;
        if self.flag(contexts::B_SUB_TYPE + 2) {
            if self.flag(REST) {
                return 11 + self.bin(REST);
            }
            first = 7;
        }
        let high = self.bin(REST);
        first + 2 * high + self.bin(REST)
    }

    #[inline(always)]
    fn difference(&mut self, first_context: usize, increment: usize) -> i16 {
        if !self.flag(first_context + increment) {
            return 0;
        }
        let mut size = 1;
        while size < contexts::DIFFERENCE_ESCAPE && self.flag(first_context + 2 + size.min(4) as usize) {
            size += 1;
        }
        if size == contexts::DIFFERENCE_ESCAPE {
            let excess = self.decoder.exp_golomb(3);
            self.has_failed |= excess.is_none();
            size += excess.unwrap_or(0);
        }
        signed(size, self.decoder.bypass())
    }
}

#[inline(always)]
fn signed(size: u32, is_negative: bool) -> i16 {
    std::hint::select_unpredictable(is_negative, (size as i16).wrapping_neg(), size as i16)
}

impl ElementReader for CabacReader<'_> {
    const IS_CABAC: bool = true;

    #[inline(always)]
    fn skip(&mut self, increment: usize) -> bool {
        self.flag(contexts::skip(self.kind) + increment)
    }

    #[inline(always)]
    fn field(&mut self, increment: usize) -> bool {
        self.flag(contexts::FIELD + increment)
    }

    #[inline(always)]
    fn end_of_slice(&mut self) -> bool {
        self.decoder.terminate()
    }

    #[inline(always)]
    fn mb_type(&mut self, increment: usize) -> u32 {
        let inter = match self.kind {
            Kind::I => None,
            Kind::P => self.p_type(),
            Kind::B => self.b_type(increment),
        };
        match inter {
            Some(number) => number,
            None => mb_type::first_intra(self.kind) + self.intra_type(increment),
        }
    }

    #[inline(always)]
    fn sub_mb_type(&mut self) -> u32 {
        if self.kind == Kind::B {
            self.b_sub_type()
        } else if self.flag(contexts::P_SUB_TYPE) {
            0
        } else if !self.flag(contexts::P_SUB_TYPE + 1) {
            1
        } else {
            3 - self.bin(contexts::P_SUB_TYPE + 2)
        }
    }

    #[inline(always)]
    fn reference(&mut self, count: usize, increment: usize) -> i8 {
        self.unary([increment, 4, 5].map(|increment| contexts::REFERENCE + increment), count - 1) as i8
    }

    #[inline(always)]
    fn vector_difference(&mut self, increments: [usize; 2]) -> Vector {
        let x = self.difference(contexts::DIFFERENCE[0], increments[0]);
        let y = self.difference(contexts::DIFFERENCE[1], increments[1]);
        Vector { x, y }
    }

    #[inline(always)]
    fn transform_8x8(&mut self, increment: usize) -> bool {
        self.flag(contexts::TRANSFORM_8X8 + increment)
    }

    #[inline(always)]
    fn intra_mode(&mut self) -> Option<u8> {
        if self.flag(contexts::INTRA_MODE_IS_PREDICTED) {
            return None;
        }
        let mut remainder = 0;
        for bit in 0..3 {
            remainder |= u8::from(self.flag(contexts::INTRA_MODE)) << bit;
        }
        Some(remainder)
    }

    #[inline(always)]
    fn chroma_mode(&mut self, increment: usize) -> u8 {
        let mut mode = 0;
        while mode < 3 && self.flag(contexts::CHROMA_MODE + if mode == 0 { increment } else { 3 }) {
            mode += 1;
        }
        mode
    }

    #[inline(always)]
    fn pattern(&mut self, _is_intra: bool, left: Pattern, above: Pattern) -> Pattern {
        let mut own = Pattern(0);
        for quarter in 0..4 {
            own.0 |= u8::from(self.flag(contexts::luma_pattern(quarter, own, left, above))) << quarter;
        }
        if !self.flag(contexts::chroma_pattern(Pattern::CHROMA_DC, left, above)) {
            return own;
        }
        let has_ac = self.flag(contexts::chroma_pattern(Pattern::CHROMA_AC, left, above));
        Pattern::new(own.luma(), Pattern::CHROMA_DC + u8::from(has_ac))
    }

    #[inline(always)]
    fn qp_delta(&mut self, follows_change: bool) -> i32 {
        let code = self.unary([follows_change.into(), 2, 3].map(|increment| contexts::QP_DELTA + increment), 52) as i32;
        if code % 2 == 1 { (code + 1) / 2 } else { -code / 2 }
    }

    #[inline(always)]
    fn pcm(&mut self) -> [u8; 384] {
        let data = self.decoder.data();
        let start = self.decoder.position().div_ceil(8);
        self.decoder = Decoder::new(data, start + 384);
        data.get(start..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; 384])
    }

    #[inline(always)]
    fn block(&mut self, block: Block, counts: Counts, out: &mut Vec<Level>) -> u8 {
        let contexts = BlockContexts::of(block.category, block.is_field);
        if block.category != Category::Luma8x8 && !self.flag(contexts.is_coded + counts.increment()) {
            return 0;
        }
        let mut decoder = self.decoder;
        let models = &mut self.models;
        let mut significant = 0u64;
        let end = block.scan.len() - 1;
        'map: {
            for position in 0..end {
                if decoder.decision(models.at(contexts.significant(position))) {
                    significant |= 1 << position;
                    if decoder.decision(models.at(contexts.last(position))) {
                        break 'map;
                    }
                }
            }
            significant |= 1 << end;
        }
        let count = significant.count_ones() as u8;
        let mut history = LevelHistory::default();
        while significant != 0 {
            let position = significant.ilog2();
            significant ^= 1 << position;
            let mut size = 1;
            if decoder.decision(models.at(contexts.level + history.first_increment())) {
                size = 2;
                let model = models.at(contexts.level + history.later_increment());
                while size < contexts::LEVEL_ESCAPE && decoder.decision(model) {
                    size += 1;
                }
                if size == contexts::LEVEL_ESCAPE {
                    let excess = decoder.exp_golomb(0);
                    self.has_failed |= excess.is_none();
                    size += excess.unwrap_or(0);
                }
            }
            history = history.after(size > 1);
            let value = signed(size, decoder.bypass());
            out.push(Level { value, slot: block.slot(position as usize) as u16 });
        }
        self.decoder = decoder;
        count
    }

    #[inline(always)]
    fn position(&self) -> usize {
        self.decoder.position()
    }

    #[inline(always)]
    fn has_failed(&self) -> bool {
        self.has_failed | (self.position() > 8 * self.decoder.data().len() + FORGIVEN_BITS)
    }
}
