//! Decides on one macroblock: a skip, inter or intra. It leaves it rebuilt in the output.

use super::distortion::DistortionTarget;
use super::draft::Draft;
use super::inter::{MotionSearch, Trial};
use super::intra::{IntraCoder, pcm};
use super::macroblock_job::MacroblockJob;
use super::motion::Motions;
use super::original::Original;
use super::picture_job::{Output, PictureJob};
use super::prices::SkipBits;
use super::residual::ResidualCoder;
use super::steps::Step;
use crate::engine::Kind;
use crate::h264::coded::Place;
use crate::h264::decode::{Sites, Target};
use crate::h264::dsp::{self, Kernels, Pixels};
use crate::h264::entropy::cabac::Models;
use crate::h264::entropy::{Contexts, Increments};
use crate::h264::macroblock::{Macroblock, Mode};
use crate::h264::motion::Surroundings;
use crate::h264::neighbours::Bounds;
use std::ops::Range;

/// A macroblock may take 3200 bits at most (H.264 A.3.1), and estimates may be low.
const MOST_BITS: f32 = 2600.0;
/// Nothing but a skip takes fewer bits than an inter macroblock here, or than an intra one there.
const LEAST_INTER_BITS: f32 = 5.0;
const LEAST_INTRA_BITS: f32 = 16.0;
/// A macroblock is coded at most so many times, each at such a share of the last step.
const ATTEMPTS: usize = 3;
const REFINING: Range<f32> = 0.4..0.7;

/// The drafts of a unit, and room for others.
#[derive(Default)]
pub struct Workspace {
    pub chosen: [Box<Draft>; 2],
    pub spares: [Box<Draft>; 2],
    /// The source's samples.
    pub aims: [Pixels; 2],
}

/// One macroblock of a unit.
#[derive(Clone, Copy)]
pub struct UnitMacroblock {
    pub place: Place,
    /// 1 for the second of a pair.
    pub member: usize,
    pub may_skip: bool,
    /// Its pair may yet be coded another way, so its cost must be known.
    pub is_provisional: bool,
}

/// What becomes of the motion that a skip would have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SkippedMotion {
    Forbidden,
    /// It is too unlikely to win to be worth a prediction.
    Hopeless,
    Tried,
    /// It is taken with no look at the samples.
    Taken,
}

pub struct MacroblockCoder<'a> {
    pub kernels: &'static Kernels,
    pub picture_job: &'a PictureJob<'a>,
    pub slice: u16,
    pub bounds: Bounds,
    pub sites: Sites,
    pub original: Original<'a>,
    /// Those of the first reference in each list, where that is ours.
    pub reference_grades: [&'a [u8]; 2],
    pub motions: Motions<'a>,
    pub intra: IntraCoder<'a>,
    pub residuals: ResidualCoder<'a>,
    /// The QP in force.
    pub qp: u8,
}

impl MacroblockCoder<'_> {
    /// Leaves its draft among the chosen. One that comes out with a ruined block is coded again, more finely.
    #[inline(always)]
    pub fn code(
        &mut self,
        turn: UnitMacroblock,
        models: Option<&Models>,
        output: &mut Output,
        workspace: &mut Workspace,
    ) {
        let qp = self.qp;
        let mut step = self.picture_job.step(turn.place);
        for _ in 0..ATTEMPTS {
            self.qp = qp;
            let error = self.attempt(turn, step, models, output, workspace);
            if error <= self.picture_job.worst_error {
                return;
            }
            step.0 *= (self.picture_job.worst_error / error).sqrt().clamp(REFINING.start, REFINING.end);
        }
    }

    /// Returns the squared error of its worst quarter, or less where that is within the bound.
    #[inline(always)]
    fn attempt(
        &mut self,
        turn: UnitMacroblock,
        step: Step,
        models: Option<&Models>,
        output: &mut Output,
        workspace: &mut Workspace,
    ) -> f32 {
        let place = turn.place;
        let picture_job = self.picture_job;
        let tuning = self.picture_job.tuning;
        let source = picture_job.source.macroblocks().at(place.address);
        let neighbours = self.bounds.neighbours(&output.macroblocks, place, source.is_field);
        let around = Surroundings { macroblocks: &output.macroblocks, neighbours: &neighbours };
        let site = self.sites.at(place, source.is_field);
        let is_near_intra = picture_job.is_disposable && picture_job.near_intra[place.address];
        let is_rebuilt = is_near_intra || output.deblocker.is_some();
        let blank = Macroblock { is_field: source.is_field, slice: self.slice, qp: self.qp, ..Macroblock::BLANK };
        let Workspace { chosen, spares, aims } = workspace;
        let best = &mut chosen[turn.member];
        let target = &mut aims[turn.member];
        let address = picture_job.frame_address(place);
        let mut worst_error = 0.0;
        let grade_in = |list: usize| self.reference_grades[list].get(address).copied().unwrap_or(0);
        let inherited_grade = grade_in(0).max(grade_in(1));
        let is_settled = i16::from(inherited_grade) <= i16::from(step.grade()) + tuning.mending_margin;

        best.macroblock = Macroblock { mode: Mode::Skip, ..blank };
        let is_derived = self.motions.take_skipped(around, place, best);
        let is_same = best.macroblock.motion.is_same(&source.motion);
        let coarsening = step.coarsening(self.residuals.scaling, source);
        let is_copy =
            is_same & !source.has_residual() & (picture_job.is_disposable | is_settled) & !turn.is_provisional;
        let is_costly =
            !source.mode.is_intra() && f32::from(source.residual_bits) > tuning.hopeless_bits * coarsening * coarsening;
        let skipped = if !is_derived || !(is_same || picture_job.free_modes) {
            SkippedMotion::Forbidden
        } else if picture_job.repeats || is_copy {
            SkippedMotion::Taken
        } else if !is_same && is_costly {
            SkippedMotion::Hopeless
        } else {
            SkippedMotion::Tried
        };

        if skipped != SkippedMotion::Taken || is_near_intra {
            self.original.fetch(place, site, is_near_intra, target);
        }
        if skipped != SkippedMotion::Taken {
            let kind = self.motions.slice.header.kind;
            let job = MacroblockJob {
                place,
                site,
                around,
                frame: output.frame,
                source,
                source_fine: picture_job.source.macroblocks().fine_of(source),
                step,
                coarsening,
                is_retry: step.0 < picture_job.step(place).0,
                target: DistortionTarget::at(target, step),
                qp: self.qp,
                skip_bits: SkipBits::of(
                    models,
                    kind,
                    Increments::new(&output.macroblocks, &neighbours).skip(),
                    turn.may_skip,
                ),
                blank: &blank,
            };
            self.decide(&job, skipped, &output.contexts, best, spares);
            // Its cost is at least its error, which is seldom enough to be worth a look.
            let may_be_ruined = best.cost - best.bits > picture_job.worst_error * job.target.worth;
            self.finish(&job, is_rebuilt || may_be_ruined, best);
            if may_be_ruined {
                worst_error = (self.kernels.luma_errors)(target, &best.pixels).into_iter().max().unwrap_or(0) as f32;
            }
            output.grades[address] = step.grade();
        } else {
            if !turn.may_skip {
                self.motions.unskip(&mut best.macroblock);
            }
            if is_rebuilt {
                self.motions.predict(Target { place, own: output.frame }, best);
            }
            best.bits = 0.0;
            best.cost = 0.0;
            output.grades[address] = if picture_job.repeats { u8::MAX } else { inherited_grade };
        }
        if is_rebuilt {
            site.store(&best.pixels, output.frame);
        }
        output.macroblocks.set(place.address, &best.macroblock, &best.fine);
        worst_error
    }

    /// `best` comes with the skipped motion.
    #[inline(always)]
    fn decide(
        &mut self,
        job: &MacroblockJob,
        skipped: SkippedMotion,
        contexts: &Contexts,
        best: &mut Box<Draft>,
        spares: &mut [Box<Draft>; 2],
    ) {
        let MacroblockJob { source, skip_bits, around, .. } = *job;
        let kernels = self.kernels;
        let tuning = self.picture_job.tuning;
        let [other, challenger] = spares;
        let skipped_motion = (skipped != SkippedMotion::Forbidden).then_some(best.macroblock.motion);
        let mut leader = None;
        other.cost = f32::INFINITY;
        if skipped == SkippedMotion::Tried {
            let bits = self.motions.unskipped_bits();
            let trial = Trial::of(kernels, &mut self.motions, job, best, bits);
            leader = Some(trial);
            best.bits = skip_bits.skipped;
            best.cost = skip_bits.skipped + trial.errors.total();
            let is_past_mending = trial.errors.greatest() <= tuning.least_quarter_bits && best.cost < f32::INFINITY;
            if best.cost < skip_bits.coded + LEAST_INTER_BITS
                || (is_past_mending && best.macroblock.motion.is_same(&source.motion))
            {
                return;
            }
            other.copy_prediction(best);
        }
        let has_motion = self.motions.slice.header.kind != Kind::I && {
            let motions = &mut self.motions;
            let residuals = &mut self.residuals;
            let search =
                MotionSearch { kernels, tuning, job, motions, residuals, best, leader, is_coded: false, challenger };
            search.run(skipped_motion, self.picture_job.free_modes)
        };
        if !has_motion || other.cost <= best.cost {
            std::mem::swap(best, other);
        }
        // The source's vector may point at something that our reference has lost.
        let is_mispredicted = self.picture_job.free_modes
            && !self.picture_job.is_disposable
            && job.is_retry
            && job.coarsening >= tuning.all_modes_from;
        if (source.mode.is_intra() && best.cost > LEAST_INTRA_BITS) || is_mispredicted || best.cost == f32::INFINITY {
            let context = contexts.around(around.macroblocks, around.neighbours);
            dsp::apart(
                kernels,
                #[inline(always)]
                || self.intra.code(job, &context, &mut self.residuals, other, challenger),
            );
            if other.cost < best.cost {
                std::mem::swap(best, other);
            }
        }
    }

    /// Settles its QP, which deblocking reads as it was written and not as it was meant, and rebuilds it.
    #[inline(always)]
    fn finish(&mut self, job: &MacroblockJob, is_rebuilt: bool, draft: &mut Draft) {
        if draft.bits > MOST_BITS {
            pcm(job, draft);
        } else if !draft.macroblock.has_residual() {
            draft.macroblock.qp = self.qp;
        } else {
            self.qp = draft.macroblock.qp;
            if is_rebuilt && !draft.macroblock.mode.is_intra() {
                self.residuals.rebuild_luma(draft);
                self.residuals.rebuild_chroma(draft);
            }
        }
    }
}
