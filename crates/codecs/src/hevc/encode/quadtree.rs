//! Decides on a CTB's coding quadtree, from the leaves up. Each of the source's units is recoded, and then each node tries
//! one unit in place of all that it has.

use super::cells;
use super::ctb::CtbCoder;
use super::motion_search::{Choice, explicit};
use super::node::{Node, Outcome, site};
use crate::engine::Kind;
use crate::hevc::derive::{MotionContext, Part, quantiser_step};
use crate::hevc::entropy::context::NodeContexts;
use crate::hevc::picture::{Block, Mode, Motion, MotionSyntax, Partition, Square, Vector};
use crate::hevc::write::{Pricer, write_qp_delta};
use crate::picture::Sample;

impl<S: Sample> CtbCoder<'_, S> {
    pub fn code_node(&mut self, square: Square) -> Outcome {
        let sps = &self.slice.header.parameters.sps;
        let job = self.job;
        let opens_group = self.qp.enter(&self.picture, &self.ctb, square);
        if !square.fits(sps.size) {
            if opens_group {
                self.group_qp = self.choose_qp(square);
            }
            return square.quarters_within(sps.size).fold(Outcome::default(), |sum, own| sum.plus(self.code_node(own)));
        }
        let contexts = NodeContexts::of(&self.picture, &self.ctb, square);
        let may_split = square.log2_size > sps.log2_least_unit;
        let [as_whole, as_split] = if may_split { self.writer.models().prices(contexts.split) } else { [0.0; 2] };
        let source = job.source_unit(square);
        let is_divided = source.square.log2_size < square.log2_size;
        let is_quiet =
            self.unsettled & cells::mask(square) == 0 && job.source_units(square).all(|unit| unit.level_count == 0);
        if (job.repeats || (is_quiet && !is_divided))
            && let Some(outcome) = self.copy_unseen(square, contexts)
        {
            return outcome.plus_mode_bits(as_whole);
        }

        if opens_group {
            self.group_qp = self.choose_qp(square);
        }
        let qp = if self.qp.awaits_delta() { self.group_qp } else { self.qp.current() };
        let node = Node {
            square,
            contexts,
            start: self.checkpoint(),
            qp,
            qp_bits: match self.qp.awaits_delta() {
                true => Pricer::price(self.writer.models(), |pricer| write_qp_delta(pricer, self.qp.delta_to(qp))),
                false => 0.0,
            },
            coarsening: if job.tuning.is_proposal {
                1.0
            } else {
                self.worths.step(square).0 / quantiser_step(source.qp)
            },
            is_quiet,
        };
        let is_flattened = job.free_modes && square.log2_size == 4 && node.coarsening >= job.tuning.flattening_from;
        let isolates_ruin =
            job.free_modes && may_split && square.log2_size > 4 && self.ruined & cells::mask(square) != 0;
        let split_bits = as_split - as_whole;
        if isolates_ruin || (is_divided && !is_flattened) {
            return self.code_quarters(&node, split_bits).plus_mode_bits(as_whole);
        }
        let mut best = self.code_unit(&node);
        let most_bits = if best.intra_area > 0 { job.tuning.dividing_bits } else { job.tuning.dividing_inter_bits };
        if may_split && job.free_modes && best.total.bits > most_bits {
            self.undo(&node);
            let divided = self.code_quarters(&node, split_bits);
            if divided.total.cost <= best.total.cost {
                best = divided;
            } else {
                self.undo(&node);
                best = self.code_unit(&node);
            }
        }
        best.plus_mode_bits(as_whole)
    }

    fn undo(&mut self, node: &Node) {
        self.roll_back(node.start);
        self.picture.clear_cells(node.square);
    }

    /// The node's quarters, which cost `split_bits` more to tell of, or one unit in their place.
    fn code_quarters(&mut self, node: &Node, split_bits: f32) -> Outcome {
        let mut quarters = [Outcome::default(); 4];
        for (index, quarter) in quarters.iter_mut().enumerate() {
            *quarter = self.code_node(node.square.quarter(index));
        }
        let joined = if self.job.free_modes { self.join(node, &mut quarters, split_bits) } else { None };
        joined
            .unwrap_or_else(|| quarters.into_iter().fold(Outcome::default(), Outcome::plus).plus_mode_bits(split_bits))
    }

    /// A skip with no look at the samples: with the source's own motion, if that is a candidate, or for a repeat with any.
    fn copy_unseen(&mut self, square: Square, contexts: NodeContexts) -> Option<Outcome> {
        let job = self.job;
        let source = job.source.block_at(square.x.into(), square.y.into());
        let is_copy = !source.motion.is_none() && job.source_unit(square).partition == Partition::Whole;
        if self.slice.header.kind() == Kind::I || !(job.repeats || is_copy) {
            return None;
        }
        let context =
            MotionContext { picture: &self.picture, ctb: &self.ctb, slice: self.slice, collocated: self.collocated };
        let is_wanted = |motion: &Motion| job.allows(motion) && (job.repeats || *motion == source.motion);
        // The first candidate is the likeliest by far, and much less work than all.
        let found = [1, self.slice.header.prediction.merge_candidates].into_iter().find_map(|wanted| {
            let candidates = context.merge_candidates(Part::whole(square), wanted);
            candidates.all().iter().copied().zip(0..).find(|(motion, _)| is_wanted(motion))
        });
        let node =
            Node { square, contexts, start: self.checkpoint(), qp: 0, qp_bits: 0.0, coarsening: 0.0, is_quiet: true };
        let site = site!(self, node);
        let (motion, syntax) = match found {
            Some((motion, index)) => (motion, MotionSyntax::Merged(index)),
            None if job.repeats => {
                explicit(&site, Part::whole(square), Motion::NONE.with(0, 0, Vector::ZERO, &self.slice.lists))
            }
            None => return None,
        };
        let bits = Choice::new(&site, motion, syntax).bits;
        let mode = if found.is_some() { Mode::Skip } else { Mode::Inter };
        self.workspace.best.begin(square, mode);
        self.workspace.best.blocks[0] = Block { motion, syntax, ..Block::of(square, mode) };
        self.commit();
        self.measured &= !cells::mask(square);
        Some(Outcome::default().plus_mode_bits(bits))
    }
}
