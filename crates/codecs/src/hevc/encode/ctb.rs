//! Codes one CTB: its state, and how a draft becomes a part of the picture. `quadtree.rs` makes the decisions.

use super::cells::{self, CellMask, Step, Worths};
use super::draft::Draft;
use super::inter_residual::ResidualRoom;
use super::intra::IntraRoom;
use super::lazy_frame::LazyFrame;
use super::motion_search::MotionSearch;
use super::site::PictureJob;
use crate::bits::ones;
use crate::hevc::coded::CodedSlice;
use crate::hevc::decode::{Plane, Planes};
use crate::hevc::derive::QpPredictor;
use crate::hevc::dsp;
use crate::hevc::picture::{Ctb, Mark, Mode, Picture, Square};
use crate::hevc::write::PictureWriter;
use crate::picture::Sample;
use std::ops::Range;

/// Up to so many QPs above the source's, the source's own is best. So it is down to the last of these under it.
const INTRA_LOYALTY: f32 = 3.0;
const INTER_LOYALTY: f32 = 1.5;
const LOYALTY_BELOW: f32 = 3.0;
/// The predicted QP is kept while the ideal one is within this many of it.
const QP_SLACK: f32 = 2.5;

/// A CTB is coded at most so many times. Each time, a ruined cell's error is worth so many times more.
const ATTEMPTS: usize = 3;
const RAISING: Range<f32> = 2.0..6.0;

/// The source's samples, which the encoder aims for.
pub enum Original<'a, S: 'static> {
    Decoded(Planes<'a, S>),
    OnDemand(LazyFrame<'a, S>),
}

impl<S: Sample> Original<'_, S> {
    #[inline(always)]
    pub fn planes(&self) -> Planes<'_, S> {
        match self {
            Self::Decoded(planes) => *planes,
            Self::OnDemand(frame) => frame.planes.shared(),
        }
    }
}

/// What the coder keeps from CTB to CTB only to spare its making.
pub struct Workspace<S> {
    pub search: MotionSearch<S>,
    pub residuals: ResidualRoom,
    pub intra: IntraRoom,
    pub best: Box<Draft>,
    pub other: Box<Draft>,
}

/// How far the coding of a CTB has come.
#[derive(Clone, Copy)]
pub struct Checkpoint {
    pub mark: Mark,
    qp: QpPredictor,
    group_qp: i8,
}

pub struct CtbCoder<'a, S: 'static> {
    pub job: &'a PictureJob<'a>,
    pub picture: Picture,
    pub frame: LazyFrame<'a, S>,
    pub original: Original<'a, S>,
    pub writer: PictureWriter,
    pub workspace: Box<Workspace<S>>,
    pub slice: &'a CodedSlice,
    pub collocated: Option<&'a Picture>,
    pub ctb: Ctb,
    pub worths: Worths,
    pub qp: QpPredictor,
    /// What the units with levels get in the quantisation group in hand.
    pub group_qp: i8,
    /// The cells whose references were made at a step that is too coarse.
    pub unsettled: CellMask,
    /// The cells whose units have been compared with the source. An inter one's prediction is among the chosen.
    pub measured: CellMask,
    /// The cells that an earlier attempt ruined.
    pub ruined: CellMask,
}

impl<S: Sample> CtbCoder<'_, S> {
    /// Leaves its units in the picture. One that comes out with a ruined cell is coded again, with more weight on that.
    pub fn code_ctb(&mut self) {
        if let Original::OnDemand(frame) = &mut self.original
            && !self.job.repeats
        {
            frame.decode_intra_units(self.job.source, &self.job.source.ctbs[self.ctb.address as usize]);
        }
        let start = self.checkpoint();
        self.ruined = 0;
        for attempts_left in (0..ATTEMPTS).rev() {
            self.measured = 0;
            self.code_node(self.ctb.square);
            if attempts_left == 0 || !self.raise_ruined_cells() {
                break;
            }
            self.roll_back(start);
            self.picture.clear_cells(self.ctb.square);
        }
    }

    /// Returns whether there are any.
    fn raise_ruined_cells(&mut self) -> bool {
        let worst = self.job.worst_error;
        let predicted = &self.workspace.search.chosen.errors[0];
        let suspects =
            ones(self.measured).filter(|&cell| predicted[cell] as f32 > worst).fold(0, |all, cell| all | 1 << cell);
        if suspects == 0 {
            return false;
        }
        self.rebuild(suspects);
        let area = self.ctb.square.within(self.picture.sps().size);
        let mut errors = [0; 64];
        let own = self.frame.planes.shared().at(Plane::Luma, area.x, area.y);
        let aim = self.original.planes().at(Plane::Luma, area.x, area.y);
        (dsp::kernels::<S>().errors)(
            aim,
            own,
            Plane::Luma.extent(area),
            8,
            &mut errors[cells::first_cell(self.ctb.square)..],
        );
        let mut has_any = false;
        for cell in ones(suspects).filter(|&cell| errors[cell] as f32 > worst) {
            self.worths.raise(cell, (errors[cell] as f32 / worst).clamp(RAISING.start, RAISING.end));
            self.ruined |= 1 << cell;
            has_any = true;
        }
        has_any
    }

    /// Puts the samples of the units that have any of these cells in the frame.
    pub fn rebuild(&mut self, wanted: CellMask) {
        for index in self.ctb.first_unit as usize..self.picture.units.len() {
            let unit = &self.picture.units[index];
            let own = cells::mask(unit.square);
            if own & wanted == 0 || self.frame.is_decoded[index] {
                continue;
            }
            if own & self.measured == 0 {
                self.frame.decode_unit(&self.picture, &self.ctb, index);
            } else {
                self.workspace.search.chosen.store(unit.square, &mut self.frame.planes);
                self.frame.decoder.add_residuals(&self.picture, &self.ctb, unit, &mut self.frame.planes);
                self.frame.is_decoded[index] = true;
            }
        }
    }

    #[inline(always)]
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { mark: self.picture.mark(), qp: self.qp, group_qp: self.group_qp }
    }

    /// The cells of what is dropped must be cleared or pushed over.
    #[inline(always)]
    pub fn roll_back(&mut self, to: Checkpoint) {
        self.picture.truncate(to.mark);
        self.frame.is_decoded.truncate(to.mark.units);
        self.qp = to.qp;
        self.group_qp = to.group_qp;
    }

    /// Makes sure that the source's samples are there.
    #[inline(always)]
    pub fn fetch_original(&mut self, square: Square) {
        if let Original::OnDemand(frame) = &mut self.original {
            let source = self.job.source;
            let first = source.block_at(square.x.into(), square.y.into()).unit as usize;
            for (index, _) in (first..).zip(self.job.source_units(square)) {
                frame.decode_unit(source, &source.ctbs[self.ctb.address as usize], index);
            }
        }
    }

    /// For a node that opens a quantisation group. The source's own QP is best where that is near enough: its coefficients
    /// lie on that lattice, so those that stay lose nothing. Or else the predicted QP, which costs least to send.
    pub fn choose_qp(&self, node: Square) -> i8 {
        let sps = self.picture.sps();
        let inside = if node.fits(sps.size) { node } else { Square { log2_size: 3, ..node } };
        let lattice = self
            .job
            .source_units(node)
            .find(|unit| unit.level_count > 0 && !unit.is_lossless && unit.mode != Mode::Pcm);
        let is_intra = lattice.unwrap_or(self.job.source_unit(node)).mode.is_intra();
        let ideal = self.worths.step(inside).ideal_qp(is_intra).clamp(-sps.qp_offset() as f32, 51.0);
        let loyalty = if is_intra { INTRA_LOYALTY } else { INTER_LOYALTY };
        let predicted = self.qp.current();
        match lattice {
            Some(unit) if (-LOYALTY_BELOW..=loyalty).contains(&(ideal - f32::from(unit.qp))) => unit.qp,
            _ if (ideal - f32::from(predicted)).abs() < QP_SLACK => predicted,
            _ => (ideal + 64.5) as i8 - 64,
        }
    }

    /// Makes the best draft the picture's next unit.
    pub fn commit(&mut self) {
        let draft = &mut *self.workspace.best;
        let start = self.picture.mark();
        let mut unit = draft.unit;
        if !draft.levels.is_empty() && self.qp.awaits_delta() {
            unit.qp_delta = self.qp.delta_to(self.group_qp) as i8;
            self.qp.apply(unit.qp_delta.into());
        }
        unit.qp = self.qp.close_unit();
        for (index, &block) in draft.blocks[..unit.partition.count()].iter().enumerate() {
            self.picture.push_block(unit.partition.part(unit.square, index), block);
        }
        draft.transforms.iter().for_each(|&transform| self.picture.push_transform(transform));
        self.picture.levels.extend_from_slice(&draft.levels);
        self.picture.push_unit(unit, start);
        self.frame.is_decoded.push(draft.is_rebuilt);
        if unit.mode == Mode::Intra {
            self.frame.decode_unit(&self.picture, &self.ctb, start.units);
            // Its error is not known, so it is suspect.
            ones(cells::mask(unit.square)).for_each(|cell| self.workspace.search.chosen.errors[0][cell] = u32::MAX / 2);
        }
    }

    /// Takes in a macroblock of the CTB. `inherited_grade` is that of the step at which its references were made.
    #[inline(always)]
    pub fn set_macroblock(&mut self, square: Square, step: Step, inherited_grade: u8) {
        self.worths.set_macroblock(cells::first_cell(square), step);
        let is_settled = i16::from(inherited_grade) <= i16::from(step.grade()) + self.job.tuning.mending_margin;
        if self.job.tuning.is_proposal || !(is_settled || self.job.is_disposable) {
            self.unsettled |= cells::mask(square);
        }
    }
}
