//! Parses one macroblock (H.264 7.3.5), and derives its motion and its intra modes.

use crate::engine::Kind;
use crate::h264::coded::{CodedSlice, Place};
use crate::h264::dsp::{Coefficients, Pixels};
use crate::h264::entropy::mb_type::{InterType, Intra16x16Type, Lists, SubType};
use crate::h264::entropy::{Context, ElementReader, Increments, mb_type, walk_residual};
use crate::h264::macroblock::{
    CODING_ORDER, FineVectors, Level, Macroblock, Mode, Motion, NO_FINE_VECTORS, Part, Pattern, Prediction, Shape,
    UNUSED, Vector,
};
use crate::h264::motion::{Direct, Surroundings};
use crate::h264::scaling::MAX_QP;

/// What goes on from one macroblock of a slice to the next.
pub struct MacroblockParser<'a, R> {
    pub reader: R,
    slice: &'a CodedSlice,
    direct: Direct<'a>,
    qp: u8,
    /// The last macroblock changed the QP.
    follows_change: bool,
    /// Of the last macroblock, if it has any.
    pub fine: FineVectors,
    /// An intra mode called for samples that are not there.
    pub has_failed: bool,
    pub uses_direct: bool,
}

impl<'a, R: ElementReader> MacroblockParser<'a, R> {
    #[inline(always)]
    pub fn new(reader: R, slice: &'a CodedSlice, direct: Direct<'a>) -> Self {
        let qp = slice.header.qp;
        Self {
            reader,
            slice,
            direct,
            qp,
            follows_change: false,
            fine: NO_FINE_VECTORS,
            has_failed: false,
            uses_direct: false,
        }
    }

    #[inline(always)]
    pub fn skipped(&mut self, around: Surroundings, place: Place, macroblock: &mut Macroblock) {
        macroblock.mode = Mode::Skip;
        macroblock.qp = self.qp;
        self.follows_change = false;
        if self.slice.header.kind == Kind::P {
            macroblock.motion = Motion::uniform(around.skipped());
        } else {
            self.derive_direct(around, place, &mut macroblock.motion);
        }
    }

    #[inline(always)]
    fn derive_direct(&mut self, around: Surroundings, place: Place, motion: &mut Motion) {
        self.uses_direct = true;
        self.direct.derive(around, place, motion, &mut self.fine);
    }

    #[inline(always)]
    pub fn coded(
        &mut self,
        around: Surroundings,
        place: Place,
        context: &mut Context,
        macroblock: &mut Macroblock,
        levels: &mut Vec<Level>,
    ) {
        let header = &self.slice.header;
        let parameters = header.parameters();
        let increments = Increments::new(around.macroblocks, around.neighbours);
        let number = self.reader.mb_type(increments.mb_type(header.kind));
        macroblock.first_level = levels.len() as u32;
        match number.checked_sub(mb_type::first_intra(header.kind)) {
            Some(mb_type::PCM) => {
                *context = Context::PCM;
                return self.pcm(macroblock, levels);
            }
            Some(number) => {
                macroblock.available =
                    around.neighbours.availability(around.macroblocks, parameters.pps.constrained_intra);
                context.clear_motion();
                self.intra(number, increments, context, macroblock);
            }
            None => {
                context.clear_intra_modes(parameters.pps.constrained_intra);
                self.inter(number, around, place, context, macroblock);
            }
        }
        if macroblock.mode != Mode::Intra16x16 {
            let is_intra = macroblock.mode.is_intra();
            macroblock.pattern = self.reader.pattern(is_intra, increments.left_pattern(), increments.above_pattern());
            if !is_intra
                && macroblock.pattern.luma() != 0
                && parameters.pps.transform_8x8
                && macroblock.allows_8x8(parameters.sps.direct_8x8_inference)
            {
                macroblock.transform_8x8 = self.reader.transform_8x8(increments.transform_8x8());
            }
        }
        if macroblock.has_residual() {
            self.residual(context, macroblock, levels);
        } else {
            self.follows_change = false;
            context.clear_counts();
        }
        macroblock.qp = self.qp;
    }

    #[inline(always)]
    fn pcm(&mut self, macroblock: &mut Macroblock, levels: &mut Vec<Level>) {
        let samples = self.reader.pcm().into_iter().enumerate();
        levels
            .extend(samples.map(|(at, sample)| Level { value: sample.into(), slot: Pixels::place_of_pcm(at) as u16 }));
        macroblock.mode = Mode::Pcm;
        macroblock.pattern = Pattern::new(15, Pattern::CHROMA_AC);
        macroblock.luma_levels = 256;
        macroblock.chroma_levels = 128;
        macroblock.residual_bits = 8 * 384;
        self.follows_change = false;
    }

    #[inline(always)]
    fn intra(&mut self, number: u32, increments: Increments, context: &mut Context, macroblock: &mut Macroblock) {
        let available = macroblock.available;
        if number == 0 {
            macroblock.mode = Mode::IntraBlocks;
            if self.slice.header.parameters().pps.transform_8x8 {
                macroblock.transform_8x8 = self.reader.transform_8x8(increments.transform_8x8());
            }
            let size = 1 + usize::from(macroblock.transform_8x8);
            for &block in CODING_ORDER.iter().step_by(size * size) {
                let x = usize::from(block % 4);
                let y = usize::from(block / 4);
                let predicted = context.predicted_intra_mode(x, y);
                let mode = self.reader.intra_mode().map_or(predicted, |other| other + u8::from(other >= predicted));
                context.set_intra_mode(x, y, size, mode);
                macroblock.intra_modes.set(block.into(), mode);
                self.has_failed |= !available.is_whole() && !available.of_block(x, y, size).allows_block(mode);
            }
        } else {
            let Intra16x16Type { prediction_mode, pattern } = Intra16x16Type::of(number);
            macroblock.mode = Mode::Intra16x16;
            macroblock.pattern = pattern;
            macroblock.intra_modes.set(0, prediction_mode);
            context.clear_intra_modes(false);
            self.has_failed |= !available.allows_16x16(prediction_mode);
        }
        macroblock.chroma_mode = self.reader.chroma_mode(increments.chroma_mode());
        self.has_failed |= !available.allows_chroma(macroblock.chroma_mode);
    }

    #[inline(always)]
    fn inter(
        &mut self,
        number: u32,
        around: Surroundings,
        place: Place,
        context: &mut Context,
        macroblock: &mut Macroblock,
    ) {
        let kind = self.slice.header.kind;
        let InterType { mode, lists: halves } = InterType::of(kind, number);
        let view = self.slice.view(macroblock.is_field, place.row);
        let mut counts = [view.lists[0].len(), view.lists[1].len()];
        macroblock.mode = mode;
        let mut lists = [halves[0], halves[1], 0, 0];
        match mode {
            Mode::Direct => {
                context.clear_motion();
                return self.derive_direct(around, place, &mut macroblock.motion);
            }
            Mode::Whole => return self.whole(halves[0], counts, around, context, &mut macroblock.motion),
            Mode::Quarters => lists = self.sub_types(around, place, macroblock),
            _ => {}
        }
        if kind == Kind::P && number == mb_type::P_8X8_REF0 {
            counts[0] = 1;
        }
        let motion = &mut macroblock.motion;
        let list_count = 1 + usize::from(kind == Kind::B);
        for (list, &count) in counts.iter().enumerate().take(list_count) {
            for (&part, lists) in mode.parts().iter().zip(lists) {
                let index = self.reference(lists, list, count, part, context);
                if lists != 0 {
                    motion.quarters[part.quarter()].references[list] = index;
                    motion.quarters[part.last_quarter()].references[list] = index;
                }
            }
        }
        for list in 0..list_count {
            for (&whole, lists) in mode.parts().iter().zip(lists) {
                if lists >> list & 1 == 0 {
                    context.set_difference(list, whole, Vector::ZERO);
                    continue;
                }
                for part in motion.shapes[whole.quarter()].parts_of(whole) {
                    let predicted = around.predict(motion, &self.fine, list, part);
                    let vector = predicted.plus(self.difference(list, part, context));
                    motion.set_vector(&mut self.fine, list, part, vector);
                }
            }
        }
        motion.note_uniformity();
    }

    /// The commonest case, on a path of its own.
    #[inline(always)]
    fn whole(
        &mut self,
        lists: Lists,
        counts: [usize; 2],
        around: Surroundings,
        context: &mut Context,
        motion: &mut Motion,
    ) {
        let mut prediction = Prediction::NONE;
        for (list, count) in counts.into_iter().enumerate() {
            prediction.references[list] = self.reference(lists, list, count, Part::WHOLE, context);
        }
        for list in 0..2 {
            if prediction.uses(list) {
                let predicted = around.candidates(list).median(prediction.references[list]);
                prediction.vectors[list] = predicted.plus(self.difference(list, Part::WHOLE, context));
            } else {
                context.set_difference(list, Part::WHOLE, Vector::ZERO);
            }
        }
        *motion = Motion::uniform(prediction);
    }

    /// Sets the quarters' shapes and the motion of direct ones. Returns the lists that each sends.
    #[inline(always)]
    fn sub_types(&mut self, around: Surroundings, place: Place, macroblock: &mut Macroblock) -> [Lists; 4] {
        let all = SubType::all(self.slice.header.kind);
        let mut types = [all[0]; 4];
        for (quarter, own) in types.iter_mut().enumerate() {
            *own = all[self.reader.sub_mb_type() as usize];
            macroblock.direct_quarters |= u8::from(own.lists == 0) << quarter;
        }
        let motion = &mut macroblock.motion;
        if macroblock.direct_quarters != 0 {
            self.derive_direct(around, place, motion);
        }
        for (quarter, own) in types.iter().enumerate().filter(|(_, own)| own.lists != 0) {
            motion.quarters[quarter] = Prediction::NONE;
            motion.shapes[quarter] = own.shape;
            if own.shape != Shape::Whole {
                (0..2).for_each(|list| motion.set_vector(&mut self.fine, list, Part::QUARTERS[quarter], Vector::ZERO));
            }
        }
        types.map(|own| own.lists)
    }

    #[inline(always)]
    fn reference(&mut self, lists: Lists, list: usize, count: usize, part: Part, context: &mut Context) -> i8 {
        let index = match count {
            _ if lists >> list & 1 == 0 => UNUSED,
            1 => 0,
            _ => self.reader.reference(count, context.reference_increment(list, part)),
        };
        context.set_reference(list, part, index.max(0) as u8);
        index
    }

    #[inline(always)]
    fn difference(&mut self, list: usize, part: Part, context: &mut Context) -> Vector {
        let difference = self.reader.vector_difference(context.difference_increments(list, part));
        if R::IS_CABAC {
            context.set_difference(list, part, difference);
        }
        difference
    }

    #[inline(always)]
    fn residual(&mut self, context: &mut Context, macroblock: &mut Macroblock, levels: &mut Vec<Level>) {
        let start = self.reader.position();
        let delta = self.reader.qp_delta(self.follows_change);
        self.follows_change = delta != 0;
        self.qp = (i32::from(self.qp) + delta).rem_euclid(i32::from(MAX_QP) + 1) as u8;
        let first = levels.len();
        let mut chroma_levels = 0;
        macroblock.coded_blocks = walk_residual(
            macroblock,
            R::IS_CABAC,
            context,
            #[inline(always)]
            |block, counts| {
                let count = self.reader.block(block, counts, levels);
                chroma_levels += if block.origin >= Coefficients::CHROMA { count } else { 0 };
                count
            },
        );
        macroblock.chroma_levels = chroma_levels;
        macroblock.luma_levels = (levels.len() - first) as u16 - u16::from(chroma_levels);
        macroblock.residual_bits = (self.reader.position() - start).min(u16::MAX.into()) as u16;
    }
}
