//! Codes a node as one coding unit, guided by what the source has there.

use super::cells;
use super::ctb::CtbCoder;
use super::inter_residual::{code_inter, mode_bits};
use super::intra::{IntraCoder, IntraPlan, ModeSet};
use super::motion_search::{Standard, explicit};
use super::node::{Node, Outcome, quarter_blocks, site};
use crate::engine::Kind;
use crate::hevc::decode::Plane;
use crate::hevc::derive::Part;
use crate::hevc::picture::{Block, Mode, Motion, MotionSyntax, Partition, Unit};
use crate::picture::Sample;

/// An intra unit is given up once its luma promises so many times the best draft's cost.
const INTRA_HOPE: f32 = 1.3;
/// No intra unit of a P or B slice takes fewer bits.
const LEAST_INTRA_BITS: f32 = 12.0;

impl<S: Sample> CtbCoder<'_, S> {
    /// The node as one unit, guided by the source.
    pub fn code_unit(&mut self, node: &Node) -> Outcome {
        let job = self.job;
        let square = node.square;
        let source = job.source_unit(square);
        let is_sources = source.square == square;
        self.fetch_original(square);
        self.workspace.best.begin(square, Mode::Inter);
        let mut promise = 0.0;
        let mut is_in_leader = false;
        if self.slice.header.kind() != Kind::I {
            let keeps_partition = is_sources && (source.partition != Partition::Whole || !job.free_modes);
            let to_beat =
                if keeps_partition && !source.mode.is_intra() { self.draft_partition(node, source) } else { None };
            let site = site!(self, node);
            let workspace = &mut *self.workspace;
            let known = quarter_blocks(job.source, square).map(|block| block.motion);
            let searches = job.free_modes || (to_beat.is_none() && !source.mode.is_intra());
            let trials = if searches { job.tuning.unit_trials } else { 0 };
            if let Some(choice) = workspace.search.run(&mut self.frame.decoder.inter, &site, &known, to_beat, trials) {
                workspace.best.begin_whole(square, choice);
                is_in_leader = true;
            }
            if is_in_leader || to_beat.is_some() {
                let prediction = if is_in_leader { &workspace.search.leader } else { &workspace.search.chosen };
                code_inter(&site, prediction, &mut workspace.residuals, &mut workspace.best);
                promise = prediction.promise(&site, square);
            }
            if let Some(rival) = workspace.search.prepare_rival(&mut self.frame.decoder.inter, &site) {
                workspace.other.begin_whole(square, rival);
                code_inter(&site, &workspace.search.challenger, &mut workspace.residuals, &mut workspace.other);
                if workspace.other.total.cost < workspace.best.total.cost {
                    std::mem::swap(&mut workspace.best, &mut workspace.other);
                    std::mem::swap(&mut workspace.search.leader, &mut workspace.search.challenger);
                    promise = workspace.search.leader.promise(&site, square);
                    is_in_leader = true;
                }
            }
        }

        let has_intra = job.source_units(square).any(|unit| unit.mode.is_intra() || unit.mode == Mode::Lost);
        // The source's vector may point at something that our reference has lost.
        let is_mispredicted = job.free_modes && !job.is_disposable && self.ruined & cells::mask(square) != 0;
        let inter_cost = self.workspace.best.total.cost;
        let is_costly = job.free_modes
            && inter_cost > job.tuning.intra_bits * cells::count(square) as f32
            && !self.workspace.best.levels.is_empty();
        if ((has_intra || is_mispredicted || is_costly) && inter_cost > LEAST_INTRA_BITS) || inter_cost == f32::INFINITY
        {
            let is_divided = is_sources && source.mode == Mode::Intra && source.partition == Partition::Quarters;
            let blocks = quarter_blocks(job.source, square);
            let whole = self.intra_plan(blocks, job.source_units(square), true);
            if is_divided && (node.coarsening < job.tuning.dividing_until || !job.free_modes) {
                let luma_modes = blocks.map(|block| 1 << block.intra_mode);
                self.try_intra(node, IntraPlan { partition: Partition::Quarters, luma_modes, ..whole });
            }
            let has_draft =
                self.workspace.best.total.cost < f32::INFINITY && self.workspace.best.unit.mode == Mode::Intra;
            if !is_divided || (job.free_modes && node.coarsening >= job.tuning.joining_from) || !has_draft {
                self.try_intra(node, IntraPlan { may_divide: !has_draft, ..whole });
            }
        }
        self.adopt(node, is_in_leader, promise)
    }

    /// Drafts the source's own blocks, with their prediction among the chosen. None if any has motion that we may not use.
    fn draft_partition(&mut self, node: &Node, source: &Unit) -> Option<Standard> {
        let square = node.square;
        let blocks = self.job.source.blocks_of(source);
        if !blocks.iter().all(|block| self.job.allows(&block.motion)) {
            return None;
        }
        self.workspace.best.unit.partition = source.partition;
        for (index, block) in blocks.iter().enumerate() {
            let part = Part { unit: square, partition: source.partition, index };
            let site = site!(self, node);
            let candidates =
                site.motion_context().merge_candidates(part, self.slice.header.prediction.merge_candidates);
            let (motion, syntax) = match candidates.all().iter().position(|own| *own == block.motion) {
                Some(index) => (block.motion, MotionSyntax::Merged(index as u8)),
                None => explicit(&site, part, block.motion),
            };
            for plane in Plane::BOTH {
                self.workspace.search.chosen.predict(&mut self.frame.decoder.inter, &site, &motion, plane, part.area());
            }
            self.workspace.best.blocks[index] = Block { motion, syntax, ..Block::of(square, Mode::Inter) };
            // The next block's candidates depend on this one.
            self.picture.push_block(part.area(), self.workspace.best.blocks[index]);
        }
        self.picture.truncate(node.start.mark);
        self.picture.clear_cells(square);

        let site = site!(self, node);
        let workspace = &mut *self.workspace;
        Plane::BOTH.into_iter().for_each(|plane| workspace.search.chosen.measure(&site, plane, square));
        workspace.best.mode_bits = mode_bits(&site, &workspace.best, false);
        let promises = match square.log2_size {
            3 => [workspace.search.chosen.promise(&site, square), 0.0, 0.0, 0.0],
            _ => [0, 1, 2, 3].map(|index| workspace.search.chosen.promise(&site, square.quarter(index))),
        };
        Some(Standard { bits: workspace.best.mode_bits, promises, motions: [Motion::NONE; 4] })
    }

    /// For one block, with the modes of these blocks and units to choose from.
    #[inline(always)]
    pub fn intra_plan<'u>(
        &self,
        blocks: [&Block; 4],
        units: impl Iterator<Item = &'u Unit>,
        is_of_source: bool,
    ) -> IntraPlan {
        let has_modes = !(is_of_source && self.job.tuning.is_proposal);
        let intra_blocks = blocks.into_iter().filter(|block| block.mode == Mode::Intra && has_modes);
        let luma_modes = intra_blocks.fold(0, |all: ModeSet, block| all | 1 << block.intra_mode);
        let chroma_modes =
            units.take(4).filter(|unit| unit.mode == Mode::Intra).fold(0, |all, unit| all | 1 << unit.chroma_mode);
        IntraPlan { partition: Partition::Whole, luma_modes: [luma_modes, 0, 0, 0], chroma_modes, may_divide: false }
    }

    /// Keeps the better of the best draft and an intra one.
    pub fn try_intra(&mut self, node: &Node, plan: IntraPlan) {
        self.frame.decode_around(&self.picture, &self.ctb, node.square);
        let site = site!(self, node);
        let workspace = &mut *self.workspace;
        let coder = IntraCoder {
            site: &site,
            frame: &mut self.frame,
            room: &mut workspace.intra,
            residuals: &mut workspace.residuals,
            draft: &mut workspace.other,
            plan,
        };
        coder.code(INTRA_HOPE * workspace.best.total.cost);
        if workspace.other.total.cost < workspace.best.total.cost {
            std::mem::swap(&mut workspace.best, &mut workspace.other);
        }
    }

    /// Commits the best draft, in place of whatever the node has.
    pub fn adopt(&mut self, node: &Node, is_in_leader: bool, promise: f32) -> Outcome {
        let square = node.square;
        let workspace = &mut *self.workspace;
        let is_intra = workspace.best.unit.mode == Mode::Intra;
        if is_in_leader && !is_intra {
            Plane::BOTH
                .into_iter()
                .for_each(|plane| workspace.search.chosen.copy(&workspace.search.leader, plane, square));
        }
        let best = &workspace.best;
        let outcome = Outcome {
            total: best.total,
            mode_bits: best.mode_bits,
            promise: if is_intra { best.total.cost - best.mode_bits } else { promise },
            intra_area: if is_intra { cells::count(square) } else { 0 },
        };
        self.roll_back(node.start);
        self.commit();
        self.measured |= cells::mask(square);
        outcome
    }
}
