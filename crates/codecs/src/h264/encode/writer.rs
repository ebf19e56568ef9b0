//! Writes macroblocks (H.264 7.3.4 and 7.3.5). It derives every predictor afresh, from what it has written.

use super::draft::Draft;
use crate::engine::Kind;
use crate::h264::coded::{CodedSlice, Place};
use crate::h264::dsp::Pixels;
use crate::h264::entropy::mb_type::SubType;
use crate::h264::entropy::{Category, Context, Contexts, ElementWriter, Increments, mb_type, walk_residual};
use crate::h264::macroblock::{CODING_ORDER, Macroblock, Macroblocks, Mode, Part, Vector};
use crate::h264::motion::Surroundings;
use crate::h264::neighbours::{Bounds, Neighbours};

pub struct SliceWriter<'a, W> {
    pub out: W,
    slice: &'a CodedSlice,
    bounds: Bounds,
    qp: u8,
    /// The last macroblock changed the QP.
    follows_change: bool,
}

impl<'a, W: ElementWriter> SliceWriter<'a, W> {
    pub fn new(out: W, slice: &'a CodedSlice, bounds: Bounds, qp: u8) -> Self {
        Self { out, slice, bounds, qp, follows_change: false }
    }

    #[inline(always)]
    fn skip_flag(&mut self, macroblocks: &Macroblocks, neighbours: &Neighbours, draft: &Draft) {
        if self.slice.header.kind != Kind::I {
            self.out.skip(draft.macroblock.mode == Mode::Skip, Increments::new(macroblocks, neighbours).skip());
        }
    }

    /// A macroblock or a pair, which `macroblocks` has already.
    #[inline(always)]
    pub fn unit(&mut self, macroblocks: &Macroblocks, contexts: &mut Contexts, top: Place, drafts: &[Box<Draft>]) {
        if top.unit != self.bounds.first_unit {
            self.out.go_on();
        }
        let layout = self.bounds.layout;
        let mut flags_sent = 0;
        if layout.mbaff {
            flags_sent = self.open_pair(macroblocks, top, drafts);
        }
        let mut place = top;
        for (at, draft) in drafts.iter().enumerate() {
            let neighbours = self.bounds.neighbours(macroblocks, place, draft.macroblock.is_field);
            if at >= flags_sent {
                self.skip_flag(macroblocks, &neighbours, draft);
            }
            if draft.macroblock.mode == Mode::Skip {
                self.follows_change = false;
                contexts.set(place.address, Context::skipped(self.slice.header.parameters().pps.constrained_intra));
            } else {
                let mut context = contexts.around(macroblocks, &neighbours);
                self.macroblock(Surroundings { macroblocks, neighbours: &neighbours }, place, &mut context, draft);
                contexts.set(place.address, &context);
            }
            place = layout.below(place);
        }
    }

    /// Writes skip flags up to the first macroblock that is not skipped, and then the field flag. Returns how many.
    #[inline(always)]
    fn open_pair(&mut self, macroblocks: &Macroblocks, top: Place, drafts: &[Box<Draft>]) -> usize {
        let inferred = self.bounds.inferred_field(macroblocks, top);
        for (at, (place, draft)) in [top, self.bounds.layout.below(top)].into_iter().zip(drafts).enumerate() {
            self.skip_flag(macroblocks, &self.bounds.neighbours(macroblocks, place, inferred), draft);
            if draft.macroblock.mode != Mode::Skip {
                self.out.field(draft.macroblock.is_field, self.bounds.field_increment(macroblocks, top));
                return at + 1;
            }
        }
        2
    }

    #[inline(always)]
    fn macroblock(&mut self, around: Surroundings, place: Place, context: &mut Context, draft: &Draft) {
        let macroblock = &draft.macroblock;
        let header = &self.slice.header;
        let parameters = header.parameters();
        let increments = Increments::new(around.macroblocks, around.neighbours);
        let is_intra = macroblock.mode.is_intra();
        self.out.mb_type(mb_type::number(header.kind, macroblock), increments.mb_type(header.kind));
        if macroblock.mode == Mode::Pcm {
            self.out.pcm(&std::array::from_fn(|at| draft.pixels.0.as_flattened()[Pixels::place_of_pcm(at)]));
            self.follows_change = false;
            *context = Context::PCM;
            return;
        }
        if is_intra {
            context.clear_motion();
            self.intra_modes(increments, context, macroblock);
        } else {
            context.clear_intra_modes(parameters.pps.constrained_intra);
            self.motion(around, place, context, draft);
        }
        if macroblock.mode != Mode::Intra16x16 {
            self.out.pattern(macroblock.pattern, is_intra, increments.left_pattern(), increments.above_pattern());
        }
        if !is_intra
            && macroblock.pattern.luma() != 0
            && parameters.pps.transform_8x8
            && macroblock.allows_8x8(parameters.sps.direct_8x8_inference)
        {
            self.out.transform_8x8(macroblock.transform_8x8, increments.transform_8x8());
        }
        if macroblock.has_residual() {
            self.residual(context, draft);
        } else {
            self.follows_change = false;
            context.clear_counts();
        }
    }

    #[inline(always)]
    fn intra_modes(&mut self, increments: Increments, context: &mut Context, macroblock: &Macroblock) {
        if macroblock.mode == Mode::Intra16x16 {
            context.clear_intra_modes(false);
        } else {
            if self.slice.header.parameters().pps.transform_8x8 {
                self.out.transform_8x8(macroblock.transform_8x8, increments.transform_8x8());
            }
            let size = 1 + usize::from(macroblock.transform_8x8);
            for block in CODING_ORDER.into_iter().step_by(size * size).map(usize::from) {
                let mode = macroblock.intra_modes.get(block);
                let predicted = context.predicted_intra_mode(block % 4, block / 4);
                self.out.intra_mode((mode != predicted).then(|| mode - u8::from(mode > predicted)));
                context.set_intra_mode(block % 4, block / 4, size, mode);
            }
        }
        self.out.chroma_mode(macroblock.chroma_mode, increments.chroma_mode());
    }

    #[inline(always)]
    fn motion(&mut self, around: Surroundings, place: Place, context: &mut Context, draft: &Draft) {
        let macroblock = &draft.macroblock;
        let kind = self.slice.header.kind;
        let motion = &macroblock.motion;
        match macroblock.mode {
            Mode::Direct => return context.clear_motion(),
            Mode::Quarters => {
                (0..4).for_each(|quarter| self.out.sub_mb_type(SubType::number(kind, macroblock, quarter)))
            }
            _ => {}
        }
        let view = self.slice.view(macroblock.is_field, place.row);
        let lists = 0..1 + usize::from(kind == Kind::B);
        let sends = |part: Part, list: usize| {
            macroblock.direct_quarters >> part.quarter() & 1 == 0 && motion.quarters[part.quarter()].uses(list)
        };
        for list in lists.clone() {
            for &part in macroblock.mode.parts() {
                let index = if sends(part, list) { motion.quarters[part.quarter()].references[list] } else { 0 };
                if sends(part, list) && view.lists[list].len() > 1 {
                    self.out.reference(index, view.lists[list].len(), context.reference_increment(list, part));
                }
                context.set_reference(list, part, index as u8);
            }
        }
        for list in lists {
            for &whole in macroblock.mode.parts() {
                if !sends(whole, list) {
                    context.set_difference(list, whole, Vector::ZERO);
                    continue;
                }
                for part in motion.shapes[whole.quarter()].parts_of(whole) {
                    let vector = motion.vector(&draft.fine, list, part.x.into(), part.y.into());
                    let difference = vector.minus(around.predict(motion, &draft.fine, list, part));
                    self.out.vector_difference(difference, context.difference_increments(list, part));
                    context.set_difference(list, part, difference);
                }
            }
        }
    }

    #[inline(always)]
    fn residual(&mut self, context: &mut Context, draft: &Draft) {
        let qp = draft.macroblock.qp;
        // The QP wraps round, so the shorter way will do.
        let delta = (i32::from(qp) - i32::from(self.qp) + 26).rem_euclid(52) - 26;
        self.out.qp_delta(delta, self.follows_change);
        self.follows_change = delta != 0;
        self.qp = qp;
        walk_residual(
            &draft.macroblock,
            W::IS_CABAC,
            context,
            #[inline(always)]
            |block, counts| {
                let mut significant = draft.significant[block.index];
                if !W::IS_CABAC && block.category == Category::Luma8x8 {
                    let part = usize::from(CODING_ORDER[block.index]) % 4;
                    significant = every_fourth(draft.significant[block.index & 10] >> part);
                }
                self.out.block(block, counts, significant, &draft.levels);
                significant.count_ones() as u8
            },
        );
    }
}

/// Bits 0, 4, 8 and so on, side by side.
#[inline(always)]
fn every_fourth(bits: u64) -> u64 {
    let ones = bits & 0x1111_1111_1111_1111;
    let twos = (ones | ones >> 3) & 0x0303_0303_0303_0303;
    let fours = (twos | twos >> 6) & 0x000F_000F_000F_000F;
    let eights = (fours | fours >> 12) & 0x0000_00FF_0000_00FF;
    (eights | eights >> 24) & 0xFFFF
}
