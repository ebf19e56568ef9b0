//! What MBAFF's pairs add to the coding of their two macroblocks.

use super::distortion::DistortionTarget;
use super::draft::Draft;
use super::macroblock::{MacroblockCoder, Workspace};
use super::picture_job::Output;
use crate::h264::coded::Place;
use crate::h264::decode::Target;
use crate::h264::dsp::Pixels;
use crate::h264::entropy::Context;
use crate::h264::macroblock::{CODING_ORDER, Macroblock, Mode};
use crate::h264::motion::Surroundings;

/// Of `mb_field_decoding_flag`, when it is not the inferred one.
const FLAG_BITS: f32 = 3.0;

impl MacroblockCoder<'_> {
    /// A pair that is not of the inferred kind cannot be skipped whole. It may do better as two skips of that kind.
    #[inline(always)]
    pub fn reconsider_pair(&mut self, top: Place, output: &mut Output, workspace: &mut Workspace) {
        let Workspace { chosen, spares, aims } = workspace;
        let is_plain = |draft: &Draft| !draft.macroblock.mode.is_intra() && !draft.macroblock.has_residual();
        if !is_plain(&chosen[0]) || !is_plain(&chosen[1]) {
            return;
        }
        let is_field = !chosen[0].macroblock.is_field;
        let places = [top, self.bounds.layout.below(top)];
        let mut leeway = chosen[0].cost + chosen[1].cost + FLAG_BITS;
        for (member, (place, draft)) in places.into_iter().zip(&mut *spares).enumerate() {
            let neighbours = self.bounds.neighbours(&output.macroblocks, place, is_field);
            let around = Surroundings { macroblocks: &output.macroblocks, neighbours: &neighbours };
            draft.macroblock =
                Macroblock { mode: Mode::Skip, is_field, slice: self.slice, qp: self.qp, ..Macroblock::BLANK };
            if leeway <= 0.0 || !self.motions.take_skipped(around, place, draft) {
                leeway = 0.0;
                break;
            }
            self.motions.predict(Target { place, own: output.frame }, draft);
            output.macroblocks.set(place.address, &draft.macroblock, &draft.fine);
            if !self.picture_job.repeats {
                let pixels = regrouped(aims, member, is_field);
                let target = DistortionTarget::at(&pixels, self.picture_job.step(place));
                leeway -= target.errors(self.kernels, &draft.pixels).total();
            }
        }
        if leeway > 0.0 {
            std::mem::swap(chosen, spares);
            for (place, draft) in places.into_iter().zip(&*chosen) {
                self.sites.at(place, is_field).store(&draft.pixels, output.frame);
            }
        }
        for (place, draft) in places.into_iter().zip(&*chosen) {
            output.macroblocks.set(place.address, &draft.macroblock, &draft.fine);
        }
    }
}

/// One macroblock of a pair of frame macroblocks as a field one, or the reverse.
#[inline(always)]
fn regrouped(pair: &[Pixels; 2], member: usize, to_field: bool) -> Pixels {
    let mut own = Pixels::default();
    for (first, height) in [(0, 16), (Pixels::CHROMA_ROW, 8)] {
        for row in 0..height {
            let field_line = 2 * row + member;
            let frame_line = member * height + row;
            own.0[first + row] = match to_field {
                true => pair[field_line / height].0[first + field_line % height],
                false => pair[frame_line % 2].0[first + frame_line / 2],
            };
        }
    }
    own
}

/// What the second macroblock of a pair needs of the first, before that is written.
#[inline(always)]
pub fn intra_modes_of(macroblock: &Macroblock) -> Context {
    let mut context = *Context::skipped(false);
    if macroblock.mode == Mode::IntraBlocks {
        let size = 1 + usize::from(macroblock.transform_8x8);
        for block in CODING_ORDER.into_iter().step_by(size * size).map(usize::from) {
            context.set_intra_mode(block % 4, block / 4, size, macroblock.intra_modes.get(block));
        }
    }
    context
}
