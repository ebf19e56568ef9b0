//! A prediction unit's motion (H.265 7.3.8.6 and 7.3.8.9).

use super::Damage;
use super::unit::CtbParser;
use crate::engine::Kind;
use crate::hevc::derive::{MotionContext, Part};
use crate::hevc::entropy::context;
use crate::hevc::picture::{Block, Mode, Motion, MotionSyntax, Vector};

impl CtbParser<'_, '_> {
    /// `block` has all but its motion.
    #[inline(always)]
    pub(super) fn inter_block(&mut self, part: Part, block: Block) -> Result<Block, Damage> {
        let slice = self.slice;
        let prediction = &slice.header.prediction;
        if block.mode == Mode::Skip || self.bins.flag(context::MERGE) {
            let index = self.bins.unary(&[context::MERGE_INDEX], prediction.merge_candidates - 1);
            let motion = self.motion_context().merge_candidates(part, index + 1).all()[index];
            return Ok(Block { motion, syntax: MotionSyntax::Merged(index as u8), ..block });
        }
        let depth = usize::from(self.ctb.square.log2_size - part.unit.log2_size);
        let lists = if slice.header.kind() == Kind::P {
            0..1
        } else if part.allows_both_lists() && self.bins.flag(context::BOTH_LISTS + depth) {
            0..2
        } else if self.bins.flag(context::WHICH_LIST) {
            1..2
        } else {
            0..1
        };
        let mut motion = Motion::NONE;
        let mut predictors = [0; 2];
        let mut differences = [Vector::ZERO; 2];
        for list in lists {
            let contexts = [context::REFERENCE_INDEX, context::REFERENCE_INDEX + 1];
            let index = self.bins.unary(&contexts, slice.lists[list].len() - 1);
            if !(prediction.has_no_second_difference && motion.uses(0)) {
                differences[list] = self.vector_difference()?;
            }
            predictors[list] = self.bins.flag(context::PREDICTOR).into();
            let both = self.motion_context().predictors(part.area(), list, slice.lists[list][index]);
            motion =
                motion.with(list, index, both[usize::from(predictors[list])].plus(differences[list]), &slice.lists);
        }
        Ok(Block { motion, syntax: MotionSyntax::Explicit { predictors, differences }, ..block })
    }

    #[inline(always)]
    fn motion_context(&self) -> MotionContext<'_> {
        MotionContext { picture: self.picture, ctb: &self.ctb, slice: self.slice, collocated: self.collocated }
    }

    #[inline(always)]
    fn vector_difference(&mut self) -> Result<Vector, Damage> {
        let mut components = [0u32; 2];
        components.fill_with(|| self.bins.flag(context::DIFFERENCE_OVER_0).into());
        for component in components.iter_mut().filter(|component| **component > 0) {
            *component += u32::from(self.bins.flag(context::DIFFERENCE_OVER_1));
        }
        for component in components.iter_mut().filter(|component| **component > 0) {
            if *component > 1 {
                *component += self.bins.decoder.exp_golomb(1).ok_or(Damage)?;
            }
            if self.bins.bypass() {
                *component = component.wrapping_neg();
            }
        }
        Ok(Vector { x: components[0] as i16, y: components[1] as i16 })
    }
}
