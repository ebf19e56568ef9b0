//! A unit's transform tree (H.265 7.3.8.8, 7.3.8.10 and 7.3.8.14).

use super::unit::CtbParser;
use super::{Damage, residual};
use crate::hevc::entropy::context;
use crate::hevc::entropy::residual::BlockKind;
use crate::hevc::picture::{Mode, Square, Transform, Unit};
use crate::hevc::transform_tree::{Split, TreeLimits};

impl CtbParser<'_, '_> {
    #[inline(always)]
    pub(super) fn transform_tree(&mut self, unit: &mut Unit) -> Result<(), Damage> {
        let sps = &self.slice.header.parameters.sps;
        let limits = TreeLimits::of(sps, unit);
        // `cbf_cb` and `cbf_cr` of the node in hand and those above it, by depth and one.
        let mut chroma_coded = [[true; 2]; 6];
        let mut next = Some(unit.square);
        while let Some(node) = next {
            let depth = unit.square.log2_size - node.log2_size;
            let is_split = match limits.split(node.log2_size, depth) {
                Split::Forced => true,
                Split::Free => self.bins.flag(context::split_transform(node.log2_size)),
                Split::Barred => false,
            };
            let mut chroma = chroma_coded[usize::from(depth)];
            for is_coded in chroma.iter_mut().filter(|is_coded| **is_coded && node.log2_size > 2) {
                *is_coded = self.bins.flag(context::CHROMA_CODED + usize::from(depth));
            }
            if is_split {
                chroma_coded[usize::from(depth) + 1] = chroma;
                next = Some(node.quarter(0));
                continue;
            }
            let is_luma_implied = unit.mode != Mode::Intra && depth == 0 && chroma == [false; 2];
            let luma = is_luma_implied || self.bins.flag(context::luma_coded(depth));
            self.transform_unit(unit, node, [luma, chroma[0], chroma[1]])?;
            next = node.next_within(unit.square, sps.size);
        }
        Ok(())
    }

    /// For a block of 4x4, chroma's flags are those of all four.
    #[inline(always)]
    fn transform_unit(&mut self, unit: &mut Unit, square: Square, are_coded: [bool; 3]) -> Result<(), Damage> {
        let luma_mode = || self.picture.block_at(square.x.into(), square.y.into()).intra_mode;
        let mut transform = Transform::new(square, (unit.mode == Mode::Intra).then(|| [luma_mode(), unit.chroma_mode]));
        if self.qp.awaits_delta() && are_coded != [false; 3] {
            unit.qp_delta = self.qp_delta()?;
            self.qp.apply(unit.qp_delta.into());
        }
        let tools = self.slice.header.parameters.pps.residual;
        let components = if square.chroma().is_some() { 3 } else { 1 };
        for component in (0..components).filter(|&component| are_coded[component]) {
            let kind = BlockKind::of(&transform, component);
            if tools.has_transform_skip && !unit.is_lossless && kind.log2_size == 2 {
                transform.skips_transform[component] =
                    self.bins.flag(context::TRANSFORM_SKIP + usize::from(!kind.is_luma));
            }
            let before = self.picture.levels.len();
            residual::read(&mut self.bins, kind, tools.hides_signs && !unit.is_lossless, &mut self.picture.levels)?;
            transform.level_counts[component] = (self.picture.levels.len() - before) as u16;
        }
        self.picture.push_transform(transform);
        Ok(())
    }

    #[inline(always)]
    fn qp_delta(&mut self) -> Result<i8, Damage> {
        let mut magnitude = self.bins.unary(&context::QP_DELTA_PREFIX, context::QP_DELTA_PREFIX.len()) as i32;
        if magnitude == context::QP_DELTA_PREFIX.len() as i32 {
            magnitude += self.bins.decoder.exp_golomb(0).ok_or(Damage)? as i32;
        }
        let is_negative = magnitude > 0 && self.bins.bypass();
        let delta = if is_negative { -magnitude } else { magnitude };
        if self.qp.allows(delta) { Ok(delta as i8) } else { Err(Damage) }
    }
}
