//! Codes a macroblock with inter prediction. It chooses among a few motions: the skipped one, the source's, and one
//! of the source's vectors for all of it.

use super::draft::Draft;
use super::prices::{self, log2};
use super::residual::{Errors, ResidualCoder};
use super::situation::Situation;
use super::tuning::Tuning;
use crate::codec::h264::coded::{CodedSlice, Place};
use crate::codec::h264::decode::{Predictor, Scratch, Target};
use crate::codec::h264::dsp::{self, Kernels, Pixels};
use crate::codec::h264::macroblock::{FineVectors, Macroblock, Mode, Motion, Pattern, Prediction, Shape, Vector};
use crate::codec::h264::motion::{Direct, Surroundings};
use crate::video::Kind;

/// No level lets a vector reach further across (H.264 A.3.1), in quarter samples.
const HORIZONTAL_REACH: i16 = 8192;

pub struct InterCoder<'a> {
    kernels: &'static Kernels,
    slice: &'a CodedSlice,
    tuning: &'a Tuning,
    direct: Direct<'a>,
    predictors: Vec<Predictor<'a>>,
    /// By view and by list, a bit for each entry that may be used, at its index plus one. The lowest is for no entry.
    usable: Vec<[u64; 2]>,
    free_modes: bool,
    scratch: Scratch,
}

/// A prediction that has been made.
#[derive(Clone, Copy)]
pub struct Trial {
    pub errors: Errors,
    /// Of its type and its motion, if it is not skipped.
    bits: f32,
    /// A guess at its cost, once a residual has mended what is worth mending.
    promise: f32,
}

impl<'a> InterCoder<'a> {
    pub fn new(
        slice: &'a CodedSlice,
        tuning: &'a Tuning,
        direct: Direct<'a>,
        predictors: Vec<Predictor<'a>>,
        usable: Vec<[u64; 2]>,
        free_modes: bool,
    ) -> Self {
        Self {
            kernels: dsp::kernels(),
            slice,
            tuning,
            direct,
            predictors,
            usable,
            free_modes,
            scratch: Scratch::default(),
        }
    }

    pub fn nearest(&self) -> Vec<&'a [u8]> {
        self.predictors[0].nearest()
    }

    #[inline(always)]
    fn is_usable(&self, view: usize, prediction: &Prediction) -> bool {
        let [first, second] = prediction.references.map(|index| index + 1);
        (self.usable[view][0] >> first) & (self.usable[view][1] >> second) & 1 == 1
    }

    #[inline(always)]
    fn is_within_reach(&self, is_field: bool, prediction: &Prediction) -> bool {
        let down = self.slice.header.parameters().sps.vertical_reach() >> u8::from(is_field);
        prediction.vectors.iter().all(|vector| {
            (-HORIZONTAL_REACH..HORIZONTAL_REACH).contains(&vector.x) && (-down..down).contains(&vector.y)
        })
    }

    /// Sets the motion that a skipped macroblock would have. Returns whether it may be used.
    #[inline(always)]
    pub fn skipped(&self, around: Surroundings, place: Place, motion: &mut Motion, fine: &mut FineVectors) -> bool {
        let is_field = around.neighbours.is_field;
        let view = self.slice.view_index(is_field, place.row);
        if self.slice.header.kind == Kind::P {
            *motion = Motion::uniform(around.skipped());
            return self.is_usable(view, &Prediction::STILL);
        }
        const COLOCATED: Prediction = Prediction { references: [-1, 0], ..Prediction::NONE };
        let is_listed = self.direct.derive(around, place, motion, fine);
        let is_spatial = self.slice.header.is_spatial_direct;
        let quarters = &motion.quarters[..if is_spatial { 1 } else { 4 }];
        is_listed
            && self.is_usable(view, &COLOCATED)
            && quarters
                .iter()
                .all(|own| self.is_usable(view, own) && (is_spatial || self.is_within_reach(is_field, own)))
    }

    #[inline(always)]
    pub fn predict(&mut self, target: Target, macroblock: &Macroblock, fine: &FineVectors, into: &mut Pixels) {
        let predictor = &self.predictors[self.slice.view_index(macroblock.is_field, target.place.row)];
        predictor.predict(&macroblock.motion, fine, target, &mut self.scratch, into);
    }

    /// Predicts a draft, whose motion takes so many bits.
    #[inline(always)]
    pub fn try_out(&mut self, situation: &Situation, draft: &mut Draft, bits: f32) -> Trial {
        let target = Target { place: situation.place, own: situation.frame };
        self.predict(target, &draft.macroblock, &draft.fine, &mut draft.pixels);
        let errors = situation.aim.errors(self.kernels, &draft.pixels);
        // Past a point, each doubling of an error costs the same number of bits to mend.
        let knee = self.tuning.k[13].max(60.0);
        let mended = |error: f32| if error > knee { knee * (1.0 + 0.7 * log2(error / knee)) } else { error };
        let promise = bits + errors.quarters.map(mended).iter().sum::<f32>() + mended(errors.chroma);
        Trial { errors, bits, promise }
    }

    /// What the skipped motion takes when a residual goes with it.
    #[inline(always)]
    pub fn unskipped_bits(&self) -> f32 {
        if self.slice.header.kind == Kind::P { 2.8 } else { 1.5 }
    }

    /// The same motion, in a macroblock that is not skipped.
    #[inline(always)]
    pub fn unskip(&self, macroblock: &mut Macroblock) {
        macroblock.mode = if self.slice.header.kind == Kind::P { Mode::Whole } else { Mode::Direct };
    }

    #[inline(always)]
    fn motion_bits(&self, situation: &Situation, macroblock: &Macroblock, fine: &FineVectors) -> f32 {
        let view = self.slice.view(macroblock.is_field, situation.place.row);
        let motion = &macroblock.motion;
        let mut bits = prices::mb_type(self.slice.header.kind, macroblock);
        for &whole in macroblock.mode.parts() {
            let quarter = whole.quarter();
            if macroblock.direct_quarters >> quarter & 1 == 1 {
                continue;
            }
            let prediction = &motion.quarters[quarter];
            for list in (0..2).filter(|&list| prediction.uses(list)) {
                bits += prices::reference(prediction.references[list], view.lists[list].len());
                if macroblock.mode == Mode::Whole {
                    let predicted = situation.around.candidates(list).median(prediction.references[list]);
                    bits += prices::vector_difference(prediction.vectors[list].minus(predicted));
                    continue;
                }
                for part in motion.shapes[quarter].parts_of(whole) {
                    let vector = motion.vector(fine, list, part.x.into(), part.y.into());
                    bits += prices::vector_difference(vector.minus(situation.around.predict(motion, fine, list, part)));
                }
            }
        }
        bits
    }

    /// Gives a draft the source's motion, in the fewest bits. `skipped` is the draft of a skip, if there can be one.
    /// Returns false if the source has none that may be used.
    #[inline(always)]
    fn take_source_motion(&self, situation: &Situation, skipped: Option<&Draft>, draft: &mut Draft) -> bool {
        let source = situation.source;
        let macroblock = &mut draft.macroblock;
        *macroblock = Macroblock { motion: source.motion, ..*situation.blank };
        if source.mode == Mode::Lost {
            macroblock.motion = Motion::uniform(Prediction::STILL);
            macroblock.mode = Mode::Whole;
            return self.is_usable(self.slice.view_index(source.is_field, situation.place.row), &Prediction::STILL);
        }
        if source.motion.is_fine() {
            draft.fine = *situation.source_fine;
            // Direct prediction may have divided them further than a level lets a macroblock say.
            let derived = if source.mode <= Mode::Direct { 15 } else { source.direct_quarters };
            (0..4)
                .filter(|quarter| derived >> quarter & 1 == 1)
                .for_each(|quarter| macroblock.motion.shapes[quarter] = Shape::Whole);
            macroblock.motion.note_uniformity();
        }
        macroblock.mode = macroblock.motion.simplest_mode();
        if let Some(direct) = skipped.filter(|_| self.slice.header.kind == Kind::B && macroblock.mode == Mode::Quarters)
        {
            let (ours, theirs) = (&macroblock.motion, &direct.macroblock.motion);
            let agrees = |quarter: usize| {
                ours.quarters[quarter] == theirs.quarters[quarter]
                    && [ours.shapes[quarter], theirs.shapes[quarter]] == [Shape::Whole; 2]
            };
            macroblock.direct_quarters = (0..4).map(|quarter| u8::from(agrees(quarter)) << quarter).sum();
        }
        true
    }

    /// Finds the most promising motion, and codes it. `best` comes with the skipped motion if `skipped` has its trial,
    /// and leaves with the winner, not yet rebuilt. Returns false if there is no motion to be had.
    #[inline(always)]
    pub fn code(
        &mut self,
        situation: &Situation,
        skipped: Option<Trial>,
        residuals: &mut ResidualCoder,
        best: &mut Box<Draft>,
        draft: &mut Box<Draft>,
    ) -> bool {
        let source = situation.source;
        let skipped_motion = skipped.map(|_| best.macroblock.motion);
        let is_skipped_motion = |motion: &Motion| skipped_motion.is_some_and(|skipped| skipped.is_same(motion));
        let mut contest = Contest { leader: skipped, is_coded: false };
        if skipped.is_some() {
            self.unskip(&mut best.macroblock);
        }
        let mut contender = 0;
        let mut merges = Merges::default();
        if source.mode.is_intra() || is_skipped_motion(&source.motion) {
            contender = usize::MAX;
        } else if !self.take_source_motion(situation, skipped.map(|_| &**best), draft) {
            contender = usize::MAX;
        } else if self.free_modes && !draft.macroblock.motion.is_uniform {
            merges = Merges::of(&draft.macroblock.motion);
        }
        while contender != usize::MAX {
            if contender == 0 || !is_skipped_motion(&draft.macroblock.motion) {
                self.contend(situation, &mut contest, residuals, best, draft);
            }
            let Some(&prediction) = merges.ranked[..merges.count.min(self.tuning.merges)].get(contender) else { break };
            draft.macroblock =
                Macroblock { mode: Mode::Whole, motion: Motion::uniform(prediction), ..*situation.blank };
            contender += 1;
        }
        if self.tuning.explores && self.free_modes && contest.leader.is_some() {
            self.refine(situation, &mut contest, residuals, best, draft);
        }
        let Some(leader) = contest.leader else { return false };
        if !contest.is_coded {
            self.code_residual(situation, &leader, residuals, best);
        }
        true
    }

    /// Sets a draft against the leader.
    #[inline(always)]
    fn contend(
        &mut self,
        situation: &Situation,
        contest: &mut Contest,
        residuals: &mut ResidualCoder,
        best: &mut Box<Draft>,
        draft: &mut Box<Draft>,
    ) -> bool {
        dsp::apart(
            self.kernels,
            #[inline(always)]
            || {
                let bits = self.motion_bits(situation, &draft.macroblock, &draft.fine) * self.tuning.k[8];
                if contest
                    .leader
                    .is_some_and(|leader| bits > leader.bits + self.tuning.hope * (leader.promise - leader.bits))
                {
                    return false;
                }
                let trial = self.try_out(situation, draft, bits);
                let mut wins = contest.leader.is_none_or(|leader| trial.promise < leader.promise);
                if let Some(leader) = contest.leader.filter(|_| self.tuning.explores) {
                    if trial.promise > (1.1 + self.tuning.k[14]) * leader.promise {
                        return false;
                    }
                    if !std::mem::replace(&mut contest.is_coded, true) {
                        self.code_residual(situation, &leader, residuals, best);
                    }
                    self.code_residual(situation, &trial, residuals, draft);
                    wins = draft.cost < best.cost;
                }
                if wins {
                    contest.leader = Some(trial);
                    std::mem::swap(best, draft);
                }
                wins
            },
        )
    }

    /// Tries the vectors that cost least to send, and then those around the leader's.
    #[inline(always)]
    fn refine(
        &mut self,
        situation: &Situation,
        contest: &mut Contest,
        residuals: &mut ResidualCoder,
        best: &mut Box<Draft>,
        draft: &mut Box<Draft>,
    ) {
        const AROUND: [Vector; 4] =
            [Vector { x: -1, y: 0 }, Vector { x: 1, y: 0 }, Vector { x: 0, y: -1 }, Vector { x: 0, y: 1 }];
        if situation.step.coarsening(situation.source) < self.tuning.k[15] || !best.macroblock.motion.is_uniform {
            return;
        }
        let own = best.macroblock.motion.quarters[0];
        for list in (0..2).filter(|&list| own.uses(list)) {
            let predicted = situation.around.candidates(list).median(own.references[list]);
            let start = own.vectors[list];
            for vector in
                [predicted].into_iter().chain(AROUND.map(|step| start.plus(step))).filter(|&vector| vector != start)
            {
                let mut prediction = best.macroblock.motion.quarters[0];
                prediction.vectors[list] = vector;
                if self.is_within_reach(situation.blank.is_field, &prediction) {
                    draft.macroblock =
                        Macroblock { mode: Mode::Whole, motion: Motion::uniform(prediction), ..*situation.blank };
                    self.contend(situation, contest, residuals, best, draft);
                }
            }
        }
    }

    /// Gives a predicted draft its residual, if one pays, and its cost.
    #[inline(always)]
    fn code_residual(&self, situation: &Situation, trial: &Trial, residuals: &mut ResidualCoder, draft: &mut Draft) {
        dsp::apart(
            self.kernels,
            #[inline(always)]
            || {
                let Situation { source, step, aim, .. } = *situation;
                let parameters = self.slice.header.parameters();
                let allows_8x8 =
                    parameters.pps.transform_8x8 && draft.macroblock.allows_8x8(parameters.sps.direct_8x8_inference);
                draft.macroblock.qp = step.qp(self.tuning, source, false, situation.qp);
                let keeps_4x4 =
                    source.pattern.luma() != 0 && !source.transform_8x8 && step.coarsening(source) < self.tuning.k[5];
                let prefers_8x8 = allows_8x8 && !keeps_4x4;
                let orders = [!prefers_8x8, prefers_8x8, !prefers_8x8];
                let tries = if self.tuning.explores && allows_8x8 { &orders[..] } else { &orders[1..2] };
                let mut bargain = super::quantise::Bargain::default();
                let mut other_cost = f32::INFINITY;
                for (at, &transform_8x8) in tries.iter().enumerate() {
                    if at == 2 && bargain.cost <= other_cost {
                        break;
                    }
                    other_cost = if at == 1 { bargain.cost } else { f32::INFINITY };
                    draft.macroblock.transform_8x8 = transform_8x8;
                    bargain = residuals.inter_luma(aim, &trial.errors, draft);
                }
                bargain.add(residuals.chroma(aim, trial.errors.chroma, draft));
                bargain = bargain.with_overhead(prices::qp_delta(situation.qp, draft.macroblock.qp));
                if !bargain.pays() {
                    bargain = Default::default();
                    draft.macroblock.pattern = Pattern(0);
                    draft.macroblock.coded_blocks = 0;
                }
                draft.macroblock.transform_8x8 &= draft.macroblock.pattern.luma() != 0;
                let bargain = bargain.with_overhead(situation.skip_bits[0] + trial.bits + prices::EMPTY_PATTERN);
                draft.bits = bargain.bits;
                draft.cost = bargain.cost + trial.errors.total();
            },
        );
    }
}

struct Contest {
    leader: Option<Trial>,
    /// The leader has its residual and its cost.
    is_coded: bool,
}

/// The different predictions of a divided macroblock, from the one that is nearest to all the others.
struct Merges {
    ranked: [Prediction; 4],
    count: usize,
}

impl Default for Merges {
    fn default() -> Self {
        Self { ranked: [Prediction::NONE; 4], count: 0 }
    }
}

impl Merges {
    #[inline(always)]
    fn of(motion: &Motion) -> Self {
        let apart = |a: Vector, b: Vector| u32::from(a.x.abs_diff(b.x)) + u32::from(a.y.abs_diff(b.y));
        let distance = |a: &Prediction, b: &Prediction| match a.references == b.references {
            true => (apart(a.vectors[0], b.vectors[0]) + apart(a.vectors[1], b.vectors[1])).min(16),
            false => 16,
        };
        let remoteness = |own: &Prediction| motion.quarters.iter().map(|other| distance(own, other)).sum::<u32>();
        let mut order = [0, 1, 2, 3].map(|quarter| 4 * remoteness(&motion.quarters[quarter]) + quarter as u32);
        order.sort_unstable();
        let mut merges = Self::default();
        for prediction in order.map(|key| motion.quarters[key as usize % 4]) {
            if !merges.ranked[..merges.count].contains(&prediction) {
                merges.ranked[merges.count] = prediction;
                merges.count += 1;
            }
        }
        merges
    }
}
