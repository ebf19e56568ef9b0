//! Tries one coding unit in place of a node's four quarters. At coarse steps most of the gain is here.

use super::cells;
use super::ctb::CtbCoder;
use super::inter_residual::code_inter;
use super::motion_search::Standard;
use super::node::{Node, Outcome, quarter_blocks, site};
use crate::engine::Kind;
use crate::hevc::decode::Plane;
use crate::hevc::picture::{Block, Mode, Motion, Partition};
use crate::picture::Sample;

/// Joining inter units is tried only where it could save more than so many bits.
const LEAST_STAKE_BITS: f32 = 3.0;

impl<S: Sample> CtbCoder<'_, S> {
    /// Tries one unit in place of a node's quarters, which cost `split_bits` more to tell of. Returns it if it wins.
    pub fn join(&mut self, node: &Node, quarters: &mut [Outcome; 4], split_bits: f32) -> Option<Outcome> {
        let square = node.square;
        let tuning = self.job.tuning;
        let area = cells::count(square);
        let all = quarters.iter().copied().fold(Outcome::default(), Outcome::plus).plus_mode_bits(split_bits);
        let at_stake = all.mode_bits + tuning.transform_gain * (all.total.bits - all.mode_bits);
        let tries_inter = self.slice.header.kind() != Kind::I && all.intra_area < area && at_stake > LEAST_STAKE_BITS;
        let tries_intra = 2 * all.intra_area >= area
            && square.log2_size <= self.slice.header.parameters.sps.log2_largest_transform
            && node.coarsening >= tuning.joining_from;
        if !tries_inter && !tries_intra {
            return None;
        }
        self.fetch_original(square);
        self.measure_unseen(node, quarters);
        let to_beat = quarters.iter().map(|own| own.total.cost).sum::<f32>() + split_bits;
        self.workspace.best.begin(square, Mode::Lost);
        self.workspace.best.total.cost = to_beat;
        let blocks = quarter_blocks(&self.picture, square);
        let mut promise = 0.0;
        if tries_inter {
            let is_whole = |block: &Block| {
                block.log2_unit_size + 1 == square.log2_size
                    && self.picture.units[block.unit as usize].partition == Partition::Whole
            };
            let standard = Standard {
                bits: at_stake,
                promises: quarters.map(|own| own.promise),
                motions: blocks.map(|block| if is_whole(block) { block.motion } else { Motion::NONE }),
            };
            let site = site!(self, node);
            let workspace = &mut *self.workspace;
            let known = blocks.map(|block| block.motion);
            let predictor = &mut self.frame.decoder.inter;
            if let Some(choice) = workspace.search.run(predictor, &site, &known, Some(standard), tuning.joining_trials)
            {
                let draft = &mut workspace.other;
                draft.begin_whole(square, choice);
                code_inter(&site, &workspace.search.leader, &mut workspace.residuals, draft);
                if draft.total.cost < to_beat {
                    promise = workspace.search.leader.promise(&site, square);
                    std::mem::swap(&mut workspace.best, &mut workspace.other);
                }
            }
        }
        if tries_intra {
            let plan = self.intra_plan(blocks, self.picture.units[node.start.mark.units..].iter(), false);
            self.try_intra(node, plan);
        }
        (self.workspace.best.unit.mode != Mode::Lost).then(|| self.adopt(node, true, promise))
    }

    /// Looks at the units of a node that were copied unseen, and adds their errors to their quarters.
    fn measure_unseen(&mut self, node: &Node, quarters: &mut [Outcome; 4]) {
        if self.measured & cells::mask(node.square) == cells::mask(node.square) {
            return;
        }
        let site = site!(self, node);
        let chosen = &mut self.workspace.search.chosen;
        for unit in self.picture.units[node.start.mark.units..]
            .iter()
            .filter(|unit| self.measured & cells::mask(unit.square) == 0)
        {
            let square = unit.square;
            let index = (0..4).position(|index| node.square.quarter(index).contains(square)).unwrap_or(0);
            for plane in Plane::BOTH {
                let motion = &self.picture.blocks_of(unit)[0].motion;
                chosen.predict(&mut self.frame.decoder.inter, &site, motion, plane, square.rectangle());
                chosen.measure(&site, plane, square);
                quarters[index].total.cost += chosen.error_bits(&site, plane, square);
            }
            quarters[index].promise += chosen.promise(&site, square);
        }
        self.measured |= cells::mask(node.square);
    }
}
