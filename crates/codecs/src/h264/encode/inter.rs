//! Codes a macroblock with inter prediction. A few motions contend for it: a skip's, the source's, one of the source's
//! vectors for all of it, and the neighbours of the best of those.

use super::descent::descend;
use super::distortion::Errors;
use super::draft::Draft;
use super::macroblock_job::MacroblockJob;
use super::motion::{Motions, dominant};
use super::prices::{self, KNEE, mended};
use super::quantise::RateDistortion;
use super::residual::ResidualCoder;
use super::tuning::Tuning;
use crate::h264::decode::Target;
use crate::h264::dsp::{self, Kernels};
use crate::h264::macroblock::{Macroblock, Mode, Motion, Pattern, Prediction, Vector};

/// Where other candidates are coded, one may promise this many times the leader's cost and still be.
const RIVALRY: f32 = 1.1;

/// Below this coarsening, a macroblock keeps the source's 4x4 transform, and so its lattice.
const KEEPS_4X4_BELOW: f32 = 1.5;

/// A prediction that has been made.
#[derive(Clone, Copy)]
pub struct Trial {
    pub errors: Errors,
    /// Of its type and its motion, if it is not skipped.
    bits: f32,
    /// A guess at its cost, once a residual has mended what is worth mending.
    promise: f32,
}

impl Trial {
    /// Predicts a draft, whose motion takes so many bits.
    #[inline(always)]
    pub fn of(kernels: &Kernels, motions: &mut Motions, job: &MacroblockJob, draft: &mut Draft, bits: f32) -> Self {
        motions.predict(Target { place: job.place, own: job.frame }, draft);
        let errors = job.target.errors(kernels, &draft.pixels);

        let [a, b, c, d] = errors.quarters;
        Self { errors, bits, promise: bits + (mended(a) + mended(b)) + (mended(c) + mended(d)) + mended(errors.chroma) }
    }
}

/// The search for one macroblock's motion.
pub struct MotionSearch<'c, 'a> {
    pub kernels: &'static Kernels,
    pub tuning: &'c Tuning,
    pub job: &'c MacroblockJob<'c>,
    pub motions: &'c mut Motions<'a>,
    pub residuals: &'c mut ResidualCoder<'a>,
    /// The best so far, and its trial. It starts as the skipped motion, if that was tried.
    pub best: &'c mut Box<Draft>,
    pub leader: Option<Trial>,
    /// The leader has its residual and its cost.
    pub is_coded: bool,

    pub challenger: &'c mut Box<Draft>,
}

impl MotionSearch<'_, '_> {
    /// Leaves the winner in `best`, coded but not rebuilt. Returns false if there is no motion to be had.
    #[inline(always)]
    pub fn run(mut self, skipped: Option<Motion>, free_modes: bool) -> bool {
        let MacroblockJob { source, coarsening, .. } = *self.job;
        let is_tried = self.leader.is_some();
        let is_skipped = |motion: &Motion| skipped.is_some_and(|skipped| is_tried && skipped.is_same(motion));
        if is_tried {
            self.motions.unskip(&mut self.best.macroblock);
        }
        let is_new = !is_skipped(&source.motion) && !self.will_reach(&source.motion);
        if is_new && self.motions.take_source(self.job, skipped.as_ref(), self.challenger) {
            self.contend();
            if free_modes && !source.motion.is_uniform && coarsening >= self.tuning.merging_from {
                for prediction in dominant(&source.motion).take(self.tuning.merges) {
                    if !is_skipped(&Motion::uniform(prediction)) {
                        self.contend_whole(prediction);
                    }
                }
            }
        }
        if free_modes
            && self.is_worth_refining()
            && coarsening >= self.tuning.refining_from
            && self.best.macroblock.motion.is_uniform
        {
            if self.tuning.descends {
                self.descend();
            } else {
                self.refine();
            }
        }
        self.code_leader();
        self.leader.is_some()
    }

    #[inline(always)]
    fn is_worth_refining(&self) -> bool {
        self.leader.is_some_and(|leader| leader.promise > self.tuning.refining_bits)
    }

    /// Whether a descent from the leader is to come, and would find this motion anyway.
    #[inline(always)]
    fn will_reach(&self, motion: &Motion) -> bool {
        let vector = |motion: &Motion| motion.quarters[0].vectors[0];
        self.tuning.descends
            && self.is_worth_refining()
            && vector(motion).distance(vector(&self.best.macroblock.motion)) <= 1
    }

    #[inline(always)]
    fn code_leader(&mut self) {
        if let Some(leader) = self.leader.filter(|_| !self.is_coded) {
            self.code(&leader, false);
            self.is_coded = true;
        }
    }

    #[inline(always)]
    fn contend_whole(&mut self, prediction: Prediction) {
        self.challenger.macroblock =
            Macroblock { mode: Mode::Whole, motion: Motion::uniform(prediction), ..*self.job.blank };
        self.contend();
    }

    /// Sets the challenger against the leader.
    #[inline(always)]
    fn contend(&mut self) {
        dsp::apart(
            self.kernels,
            #[inline(always)]
            || {
                let bits = self.motions.bits(self.job, self.challenger);
                if self
                    .leader
                    .is_some_and(|leader| bits > leader.bits + self.tuning.hope * (leader.promise - leader.bits))
                {
                    return;
                }
                let trial = Trial::of(self.kernels, self.motions, self.job, self.challenger, bits);
                let wins = match self.leader {
                    None => true,
                    Some(leader) if self.tuning.codes_rivals && trial.promise < RIVALRY * leader.promise => {
                        self.code_leader();
                        self.code(&trial, true);
                        self.challenger.cost < self.best.cost
                    }
                    Some(leader) => trial.promise < leader.promise,
                };
                if wins {
                    self.leader = Some(trial);
                    std::mem::swap(self.best, self.challenger);
                }
            },
        );
    }

    /// Tries the vector that the slopes of the leader's error point to. The leader has only one, in the first list.
    #[inline(always)]
    fn descend(&mut self) {
        let Some(leader) = self.leader else { return };
        let MacroblockJob { target, around, blank, .. } = *self.job;
        let mut prediction = self.best.macroblock.motion.quarters[0];
        let predicted = around.candidates(0).median(prediction.references[0]);
        let slopes = (self.kernels.slopes)(target.pixels, &self.best.pixels);
        let weights = leader.errors.quarters.map(|error| target.worth * KNEE / error.max(KNEE));
        let Some(vector) = descend(&slopes, weights, prediction.vectors[0], predicted) else { return };
        prediction.vectors[0] = vector;
        if self.motions.is_within_reach(blank.is_field, &prediction) {
            self.contend_whole(prediction);
        }
    }

    /// Tries the vector that costs least to send, and those around the leader's.
    #[inline(always)]
    fn refine(&mut self) {
        const AROUND: [Vector; 4] =
            [Vector { x: -1, y: 0 }, Vector { x: 1, y: 0 }, Vector { x: 0, y: -1 }, Vector { x: 0, y: 1 }];
        let start = self.best.macroblock.motion.quarters[0];
        for list in (0..2).filter(|&list| start.uses(list)) {
            let predicted = self.job.around.candidates(list).median(start.references[list]);
            let around =
                AROUND.into_iter().map(|step| start.vectors[list].plus(step)).filter(|&vector| vector != predicted);
            for vector in Some(predicted).filter(|&vector| vector != start.vectors[list]).into_iter().chain(around) {
                let mut prediction = self.best.macroblock.motion.quarters[0];
                prediction.vectors[list] = vector;
                if self.motions.is_within_reach(self.job.blank.is_field, &prediction) {
                    self.contend_whole(prediction);
                }
            }
        }
    }

    /// Gives the leader or the challenger its residual, if one pays, and its cost.
    #[inline(always)]
    fn code(&mut self, trial: &Trial, is_challenger: bool) {
        dsp::apart(
            self.kernels,
            #[inline(always)]
            || {
                let draft = if is_challenger { &mut **self.challenger } else { &mut **self.best };
                let MacroblockJob { source, step, coarsening, target, qp, skip_bits, .. } = *self.job;
                let parameters = self.motions.slice.header.parameters();
                let allows_8x8 =
                    parameters.pps.transform_8x8 && draft.macroblock.allows_8x8(parameters.sps.direct_8x8_inference);
                let keeps_4x4 = source.pattern.luma() != 0 && !source.transform_8x8 && coarsening < KEEPS_4X4_BELOW;
                draft.macroblock.qp = step.qp(self.residuals.scaling, source, false, qp);
                draft.macroblock.transform_8x8 = allows_8x8 && !keeps_4x4;
                let mut rate_distortion = self.residuals.inter_luma(target, &trial.errors, draft);
                if self.tuning.codes_rivals && allows_8x8 {
                    rate_distortion = self.residuals.try_other_transform(target, &trial.errors, rate_distortion, draft);
                }
                rate_distortion.add(self.residuals.chroma(target, trial.errors.chroma, draft));
                rate_distortion = rate_distortion.with_overhead(prices::qp_delta(qp, draft.macroblock.qp));
                if !rate_distortion.pays() {
                    rate_distortion = RateDistortion::default();
                    draft.macroblock.pattern = Pattern(0);
                    draft.macroblock.coded_blocks = 0;
                }
                draft.macroblock.transform_8x8 &= draft.macroblock.pattern.luma() != 0;
                let rate_distortion =
                    rate_distortion.with_overhead(skip_bits.coded + trial.bits + prices::EMPTY_PATTERN);
                draft.bits = rate_distortion.bits;
                draft.cost = rate_distortion.cost + trial.errors.total();
            },
        );
    }
}
