//! Finds one motion for a whole node. The merge candidates contend with the motions that are known to fit parts of it. They
//! are ranked by their bits and by how far they are from those, and only the first few are predicted.

use super::cells;
use super::prediction::Prediction;
use super::site::Site;
use crate::hevc::decode::{InterPredictor, Plane};
use crate::hevc::derive::Part;
use crate::hevc::entropy::context;
use crate::hevc::picture::{Mode, Motion, MotionSyntax, Square, Unit, Vector};
use crate::hevc::write::{Pricer, Sink, write_mode, write_motion};
use crate::picture::Sample;

/// The squared error that a quarter of a sample adds to a cell of usual detail, in 8 bits.
const MISMATCH_ERROR: f32 = 100.0;
/// A challenger may yet gain this share of what a winner's later quarters cost.
const CATCHING_UP: f32 = 0.2;

/// A node this large is predicted a quarter at a time, so that a motion which has lost need not be finished.
const LOG2_LEAST_QUARTERED: u8 = 5;
/// For the rank: the distance of a motion from another that has other references, and the greatest that counts.
const DISTANCE_OF_OTHERS: u16 = 2;
const GREATEST_DISTANCE: u16 = 8;
const MOST_CONTENDERS: usize = 5 + 4;

#[derive(Clone, Copy)]
pub struct Choice {
    pub motion: Motion,
    pub syntax: MotionSyntax,
    /// Of a whole unit with this motion and no residual.
    pub bits: f32,
}

/// What a motion must beat.
#[derive(Clone, Copy)]
pub struct Standard {
    pub bits: f32,
    /// For each quarter of the node: its promise, and its motion if it has only one. Such a quarter is in `chosen`.
    pub promises: [f32; 4],
    pub motions: [Motion; 4],
}

#[derive(Clone, Copy)]
struct Contender {
    choice: Choice,
    /// The bits that its distance from the known motions is expected to cost.
    penalty: f32,
}

#[derive(Clone, Copy)]
struct RunnerUp {
    choice: Choice,
    cost: f32,
}

pub struct MotionSearch<S> {
    /// Of the units that are in the picture so far.
    pub chosen: Box<Prediction<S>>,
    /// Of the motion that the last search found.
    pub leader: Box<Prediction<S>>,
    pub challenger: Box<Prediction<S>>,
    /// The motion that came second in the last search, if it came near enough to be coded too.
    runner_up: Option<RunnerUp>,
}

/// The cheapest way to say this motion outright. Where a slice sends no difference for the second list, that vector moves to
/// its predictor.
pub fn explicit<S>(site: &Site<S>, part: Part, mut motion: Motion) -> (Motion, MotionSyntax) {
    let mut predictors = [0; 2];
    let mut differences = [Vector::ZERO; 2];
    for list in motion.lists() {
        let both = site.motion_context().predictors(part.area(), list, motion.slots[list]);
        let length = |predictor: Vector| {
            let difference = motion.vectors[list].minus(predictor);
            (2 * u64::from(difference.x.unsigned_abs()) + 1) * (2 * u64::from(difference.y.unsigned_abs()) + 1)
        };
        let nearer = usize::from(length(both[1]) < length(both[0]));
        if list == 1 && motion.uses(0) && site.slice.header.prediction.has_no_second_difference {
            motion.vectors[list] = both[nearer];
        }
        predictors[list] = nearer as u8;
        differences[list] = motion.vectors[list].minus(both[nearer]);
    }
    (motion, MotionSyntax::Explicit { predictors, differences })
}

impl Choice {
    pub fn new<S>(site: &Site<S>, motion: Motion, syntax: MotionSyntax) -> Self {
        let mode = if matches!(syntax, MotionSyntax::Merged(_)) { Mode::Skip } else { Mode::Inter };
        let bits = Pricer::price(site.models, |pricer| {
            write_mode(pricer, &site.slice.header, &Unit::new(site.node, mode), site.contexts);
            write_motion(pricer, site.slice, Part::whole(site.node), mode, &motion, syntax);
            if mode == Mode::Inter {
                pricer.flag(context::HAS_RESIDUAL, false);
            }
        });
        Self { motion, syntax, bits }
    }

    #[inline(always)]
    fn explicit<S>(site: &Site<S>, motion: Motion) -> Self {
        let (motion, syntax) = explicit(site, Part::whole(site.node), motion);
        Self::new(site, motion, syntax)
    }
}

impl<S: Sample> MotionSearch<S> {
    pub fn new() -> Self {
        Self { chosen: Prediction::new(), leader: Prediction::new(), challenger: Prediction::new(), runner_up: None }
    }

    /// `known` has a motion for each quarter of the node, or none. The winner's prediction is left in `leader`.
    pub fn run(
        &mut self,
        predictor: &mut InterPredictor<S>,
        site: &Site<S>,
        known: &[Motion; 4],
        to_beat: Option<Standard>,
        trials: usize,
    ) -> Option<Choice> {
        let tuning = site.job.tuning;
        self.runner_up = None;
        let mut contenders = [None; MOST_CONTENDERS];
        let count = list_contenders(site, known, &mut contenders);
        let contenders = &mut contenders[..count];
        let mut contest = Contest { search: self, predictor, site, original: to_beat, standard: to_beat, winner: None };
        let mut leading_penalty = 0.0;
        let mut trials_left = trials;
        while trials_left > 0 {
            let rank = |own: &Option<Contender>| own.map_or(f32::INFINITY, |own| own.choice.bits + own.penalty);
            let next = contenders.iter_mut().min_by(|a, b| rank(a).total_cmp(&rank(b))).and_then(Option::take);
            let Some(Contender { choice, penalty }) = next else { break };
            let is_worth_a_trial = contest.standard.is_none_or(|standard| {
                let saved = standard.bits - choice.bits;
                let hoped =
                    if penalty <= leading_penalty { tuning.hope * standard.promises.iter().sum::<f32>() } else { 0.0 };
                saved + hoped > 0.0 && penalty - leading_penalty <= tuning.doubt * (saved + hoped)
            });
            if is_worth_a_trial {
                trials_left -= 1;
                if contest.contend(choice) {
                    leading_penalty = penalty;
                }
            }
        }
        contest.refine();
        contest.finish()
    }

    /// Predicts the runner-up of the last search, if there is one, as the challenger.
    pub fn prepare_rival(&mut self, predictor: &mut InterPredictor<S>, site: &Site<S>) -> Option<Choice> {
        let rival = self.runner_up.take()?.choice;
        for plane in Plane::BOTH {
            self.challenger.predict(predictor, site, &rival.motion, plane, site.node.rectangle());
            self.challenger.measure(site, plane, site.node);
        }
        Some(rival)
    }
}

/// Returns how many there are.
#[inline(always)]
fn list_contenders<S: Sample>(
    site: &Site<S>,
    known: &[Motion; 4],
    contenders: &mut [Option<Contender>; MOST_CONTENDERS],
) -> usize {
    let is_uniform = known[1..].iter().all(|other| *other == known[0]);
    let known = if is_uniform { &known[..1] } else { &known[..] };
    let total_worth = cells::sum(site.node, &site.worths.luma, &site.worths.luma, |worth, _| worth);
    let price = total_worth * (MISMATCH_ERROR * (1 << (2 * (S::BITS - 8))) as f32) / known.len() as f32;
    let penalty = |motion: &Motion| {
        let distances =
            known.iter().filter(|own| !own.is_none()).map(|own| own.distance(motion).unwrap_or(DISTANCE_OF_OTHERS));
        price * f32::from(distances.map(|distance| distance.min(GREATEST_DISTANCE)).sum::<u16>())
    };
    let mut count = 0;
    let mut add = |motion: Motion, index: Option<usize>| {
        let is_listed = contenders[..count].iter().flatten().any(|own| own.choice.motion == motion);
        if site.job.allows(&motion) && !is_listed {
            let choice = match index {
                Some(index) => Choice::new(site, motion, MotionSyntax::Merged(index as u8)),
                None => Choice::explicit(site, motion),
            };
            contenders[count] = Some(Contender { choice, penalty: penalty(&choice.motion) });
            count += 1;
        }
    };
    let wanted = site.slice.header.prediction.merge_candidates;
    let merged = site.motion_context().merge_candidates(Part::whole(site.node), wanted);
    for (index, &motion) in merged.all().iter().enumerate() {
        add(motion, Some(index));
    }
    for &motion in known {
        add(motion, None);
    }
    count
}

struct Contest<'c, 'p, S: 'static> {
    search: &'c mut MotionSearch<S>,
    predictor: &'c mut InterPredictor<'p, S>,
    site: &'c Site<'c, S>,
    /// What was there before the search, and the best so far.
    original: Option<Standard>,
    standard: Option<Standard>,
    winner: Option<Choice>,
}

impl<S: Sample> Contest<'_, '_, S> {
    /// Whether `chosen` has this quarter of the node with this motion.
    #[inline(always)]
    fn is_at_hand(&self, quarter: usize, motion: &Motion) -> bool {
        self.site.node.log2_size >= LOG2_LEAST_QUARTERED
            && self.original.is_some_and(|own| own.motions[quarter] == *motion)
    }

    /// Returns whether it is the best so far.
    fn contend(&mut self, choice: Choice) -> bool {
        let node = self.site.node;
        let standard =
            self.standard.unwrap_or(Standard { bits: f32::INFINITY, promises: [0.0; 4], motions: [Motion::NONE; 4] });
        let mut lead = standard.bits - choice.bits;
        let mut promises = [0.0; 4];
        if node.log2_size < LOG2_LEAST_QUARTERED || self.standard.is_none() {
            self.predict_luma(&choice.motion, node);
            for (quarter, promise) in
                promises.iter_mut().enumerate().take(if node.log2_size < LOG2_LEAST_QUARTERED { 1 } else { 4 })
            {
                let part = if node.log2_size < LOG2_LEAST_QUARTERED { node } else { node.quarter(quarter) };
                *promise = self.search.challenger.promise(self.site, part);
            }
            lead += standard.promises.iter().sum::<f32>() - promises.iter().sum::<f32>();
        } else {
            for (quarter, promise) in promises.iter_mut().enumerate() {
                *promise = match self.original.filter(|_| self.is_at_hand(quarter, &choice.motion)) {
                    Some(original) => original.promises[quarter],
                    None => {
                        self.predict_luma(&choice.motion, node.quarter(quarter));
                        self.search.challenger.promise(self.site, node.quarter(quarter))
                    }
                };
                lead += standard.promises[quarter] - *promise;
                // Only a winner can be far from the known motions, so only against one may later quarters make up for this.
                let to_come: f32 = standard.promises[quarter + 1..].iter().sum();
                if lead + if self.winner.is_some() { CATCHING_UP * to_come } else { 0.0 } <= 0.0 {
                    return false;
                }
            }
        }
        let own = RunnerUp { choice, cost: choice.bits + promises.iter().sum::<f32>() };
        let leader = self.winner.map(|choice| RunnerUp { choice, cost: own.cost + lead });
        let loser = if lead <= 0.0 { Some(own) } else { leader };
        let least_cost = own.cost + lead.min(0.0);
        let rivals = loser
            .into_iter()
            .chain(self.search.runner_up)
            .filter(|rival| rival.cost < self.site.job.tuning.rivalry * least_cost);
        self.search.runner_up = rivals.min_by(|a, b| a.cost.total_cmp(&b.cost));
        if lead <= 0.0 {
            return false;
        }
        self.standard = Some(Standard { bits: choice.bits, promises, motions: [choice.motion; 4] });
        self.winner = Some(choice);
        std::mem::swap(&mut self.search.leader, &mut self.search.challenger);
        true
    }

    fn predict_luma(&mut self, motion: &Motion, square: Square) {
        self.search.challenger.predict(self.predictor, self.site, motion, Plane::Luma, square.rectangle());
        self.search.challenger.measure(self.site, Plane::Luma, square);
    }

    /// Tries the vectors around the winner's, one component at a time.
    fn refine(&mut self) {
        let is_costly =
            self.standard.is_some_and(|own| own.promises.iter().sum::<f32>() > self.site.job.tuning.refining_bits);
        let Some(start) = self.winner.filter(|_| is_costly) else { return };
        for list in start.motion.lists() {
            for step in [Vector { x: 1, y: 0 }, Vector { x: 0, y: 1 }] {
                let mut motion = self.winner.unwrap_or(start).motion;
                let centre = motion.vectors[list];
                for vector in [centre.plus(step), centre.minus(step)] {
                    motion.vectors[list] = vector;
                    if self.contend(Choice::explicit(self.site, motion)) {
                        break;
                    }
                }
            }
        }
    }

    /// Completes the winner's prediction.
    #[inline(always)]
    fn finish(self) -> Option<Choice> {
        let winner = self.winner?;
        let node = self.site.node;
        let at_hand = [0, 1, 2, 3].map(|quarter| self.is_at_hand(quarter, &winner.motion));
        let MotionSearch { chosen, leader, .. } = self.search;
        if at_hand == [false; 4] {
            leader.predict(self.predictor, self.site, &winner.motion, Plane::Chroma, node.rectangle());
            leader.measure(self.site, Plane::Chroma, node);
            return Some(winner);
        }
        for (quarter, is_at_hand) in (0..4).map(|index| node.quarter(index)).zip(at_hand) {
            if is_at_hand {
                Plane::BOTH.into_iter().for_each(|plane| leader.copy(chosen, plane, quarter));
            } else {
                leader.predict(self.predictor, self.site, &winner.motion, Plane::Chroma, quarter.rectangle());
                leader.measure(self.site, Plane::Chroma, quarter);
            }
        }
        Some(winner)
    }
}
