//! Chooses how to code one macroblock.
//!
//! It searches for nothing: the source's modes and vectors compete only with the few that cost less to say.

use super::PictureJob;
use super::blocks::{Blocks, Input};
use super::cost::{Cost, PIXEL_ERROR};
use super::levels::Levels;
use super::quantise::{Outcome, Setting};
use super::steps::Steps;
use super::writer::Context;
use crate::engine::Kind;
use crate::mpeg2::decode::Residual;
use crate::mpeg2::dsp::{self, Kernels, Pixels};
use crate::mpeg2::macroblock::{BACKWARD, FORWARD, Macroblock, Motion, Partition, Place};
use crate::mpeg2::predict::Predictor;
use crate::picture::{Chroma, Frame, Geometry};

/// A reference whose step is this many times finer than the other's is worth trying alone.
const SHARPER: f32 = 2.0;
/// From a step of this many times the source's scale, one vector is tried in place of those of two fields.
const MERGING: f32 = 0.7;

/// One way to code the macroblock in hand.
#[derive(Default)]
pub struct Trial {
    pub macroblock: Macroblock,
    pub prediction: Pixels,
    pub levels: Levels,
    /// Of the prediction, by pair of blocks.
    errors: [u32; 4],
    cost: Cost,
}

impl Trial {
    #[inline(always)]
    fn distortion(&self) -> Cost {
        PIXEL_ERROR * Cost::from(self.errors.iter().sum::<u32>())
    }

    /// Turns the prediction into what a decoder will show.
    #[inline(always)]
    pub fn reconstruct(&mut self, residual: &mut Residual, mpeg1: bool) -> &Pixels {
        if self.macroblock.pattern != 0 {
            self.macroblock.mismatch = if mpeg1 { 0 } else { self.macroblock.pattern & !self.levels.odd_blocks() };
            residual.add(&self.macroblock, self.levels.restored(), &mut self.prediction);
        }
        &self.prediction
    }
}

/// The macroblock in hand.
pub struct Task<'a> {
    pub place: Place,
    pub source: &'a Macroblock,
    pub step: f32,
    pub setting: Setting,
    pub context: &'a Context,
    pub reconstruction: Option<&'a Frame>,
}

pub struct Chooser<'a> {
    job: &'a PictureJob<'a>,
    kernels: &'static Kernels,
    geometry: Geometry,
    pub predictor: Predictor<'a>,
    pub steps: Steps,
    pub blocks: Blocks,
    /// The decoded source, where the task needs it.
    pub original: Pixels,
    pub trials: [Trial; 2],
    best: usize,
}

impl<'a> Chooser<'a> {
    pub fn new(job: &'a PictureJob<'a>) -> Self {
        let geometry = job.sequence.geometry();
        Self {
            job,
            kernels: dsp::kernels(),
            geometry,
            predictor: Predictor::new(&job.header, geometry, job.references, job.second_field),
            steps: Steps::new(&job.header, job.matrices),
            blocks: Blocks::new(job),
            original: Pixels::default(),
            trials: Default::default(),
            best: 0,
        }
    }

    #[inline(always)]
    pub fn intra(&mut self, task: &Task) -> &mut Trial {
        let pattern = u8::MAX >> (8 - self.geometry.chroma.blocks());
        let macroblock = Macroblock { field_dct: task.source.field_dct, pattern, ..Macroblock::default() };
        let mut input = Input::Source(self.job.parsed.coefficients_of(task.source));
        if task.source.count == 0 {
            let errors =
                std::array::from_fn(|pair| if 2 * pair < self.geometry.chroma.blocks() { u32::MAX } else { 0 });
            self.blocks.transform([&self.original, &Pixels::default()], &macroblock, &errors, &task.setting);
            input = Input::Transformed;
        }
        self.trials[self.best % 2].cost = Cost::MAX;
        for scale in self.scales(task, true).into_iter().filter(|&scale| scale != 0) {
            let trial = &mut self.trials[!self.best % 2];
            let setting = Setting { scale, ..task.setting };
            trial.macroblock = Macroblock { quantiser_scale: scale, ..macroblock };
            trial.cost = -self.blocks.quantise::<true>(input, &setting, task.context, &mut trial.levels).profit;
            self.promote();
        }
        let best = &mut self.trials[self.best % 2];
        best.prediction = Pixels::default();
        best
    }

    #[inline(always)]
    pub fn inter(&mut self, task: &Task) -> &mut Trial {
        let header = &self.job.header;
        let context = task.context;
        let own = task.source.motion.confined(task.place, header, self.geometry);
        let field_dct = match task.source.pattern {
            0 => header.is_adaptive() && own.partition != Partition::Whole,
            _ => task.source.field_dct,
        };
        let free = context.free_motion(task.place);
        let mut motions = [own; 8];
        let mut count = 0;
        let mut offer = |motion: Motion| {
            motions[count % 8] = motion;
            count += 1;
        };
        // The source's own prediction, with its own coefficients, has no error at all. At a fine step nothing beats that.
        let coarseness = self.job.tuning.rivalling * f32::from(task.source.quantiser_scale);
        let rivals = self.job.free_modes && (task.step > coarseness || self.job.is_authored);
        // The cheapest goes first: it may leave the others no chance.
        if let (Some(&free), true) = (free, rivals) {
            offer(free);
        }
        offer(own);
        if rivals {
            offer(context.predicted_motion(own.directions));
        }
        let two_sided = header.kind == Kind::B && self.job.references.iter().all(Option::is_some);
        // Where a focus has just arrived, only the newer reference is sharp.
        if two_sided && self.job.free_modes {
            let [forward, backward] = self.job.reference_steps_at(task.place);
            if forward > SHARPER * backward {
                offer(context.predicted_motion(BACKWARD));
            }
        }
        if rivals && self.job.tuning.explores && two_sided {
            offer(context.predicted_motion(FORWARD | BACKWARD));
            if own.directions == FORWARD | BACKWARD {
                offer(own.only(FORWARD));
                offer(own.only(BACKWARD));
            }
        }
        let is_coarse = task.step > MERGING * f32::from(task.source.quantiser_scale);
        if own.is_by_fields(header) && self.job.free_modes && is_coarse {
            offer(own.merged(header));
        }

        self.trials[self.best % 2].cost = Cost::MAX;
        // The least distortion that another prediction can be hoped to have.
        let mut hope = 0;
        for (at, motion) in motions[..count].iter().enumerate() {
            if motions[..at].contains(motion)
                || (*motion != own && motion.confined(task.place, header, self.geometry) != *motion)
            {
                continue;
            }
            let price = if free == Some(motion) {
                0
            } else {
                task.setting.lambda * Cost::from(context.header_bits(motion, false))
            };
            if price + hope < self.trials[self.best % 2].cost {
                let trial = &mut self.trials[!self.best % 2];
                self.predictor.predict(motion, task.place, task.reconstruction, &mut trial.prediction);
                trial.errors =
                    (self.kernels.errors)(&self.original, &trial.prediction, field_dct, self.geometry.chroma);
                trial.macroblock = Macroblock {
                    motion: *motion,
                    field_dct,
                    quantiser_scale: task.setting.scale,
                    ..Macroblock::default()
                };
                trial.cost = trial.distortion() + price;
                self.promote();
                hope = self.trials[self.best % 2].distortion() * if *motion == own { self.job.tuning.hope } else { 6 }
                    / 16;
            }
        }
        // What the source only copies is left for the next reference to mend: here the bits would last one picture.
        if header.kind != Kind::B || task.source.count > 0 || self.job.is_authored {
            self.residual(task, field_dct);
        }
        if self.job.tuning.explores && header.is_adaptive() && self.trials[self.best % 2].macroblock.pattern != 0 {
            let best = &mut self.trials[self.best % 2];
            best.errors = (self.kernels.errors)(&self.original, &best.prediction, !field_dct, self.geometry.chroma);
            self.residual(task, !field_dct);
        }
        &mut self.trials[self.best % 2]
    }

    /// For a B macroblock with no coefficients: a skip's motion, or else one vector for both fields, if that predicts
    /// nearly what the macroblock's own does. A frame vector also lets the next macroblock be skipped.
    #[inline(always)]
    pub fn cheaper_motion(&mut self, place: Place, own: &Motion, lambda: Cost, context: &Context) -> Motion {
        let header = &self.job.header;
        let free = context.free_motion(place);
        if free == Some(own) {
            return *own;
        }
        let is_legal = |motion: &Motion| motion.confined(place, header, self.geometry) == *motion;
        let free = free.copied().filter(is_legal);
        let merged = own.is_by_fields(header).then(|| own.merged(header)).filter(is_legal);
        if free.is_none() && merged.is_none() {
            return *own;
        }
        // More than a header's bits are at stake, since it also sets the predictors of the next one's vectors.
        let price = |motion: &Motion| lambda * Cost::from(context.header_bits(motion, false)) * 7 / 5;
        let own_price = price(own);
        self.predictor.luma(own, place, &mut self.trials[0].prediction);
        if let Some(free) = free
            && self.deviation(&free, place) < own_price
        {
            return free;
        }
        if let Some(merged) = merged {
            let saving = own_price - price(&merged);
            if saving > 0 && self.deviation(&merged, place) < saving {
                return merged;
            }
        }
        *own
    }

    /// How far a motion's luma is from the first trial's prediction.
    #[inline(always)]
    fn deviation(&mut self, motion: &Motion, place: Place) -> Cost {
        let [first, second] = &mut self.trials;
        self.predictor.luma(motion, place, &mut second.prediction);
        let [upper, lower, ..] = (self.kernels.errors)(&first.prediction, &second.prediction, false, Chroma::Yuv420);
        PIXEL_ERROR * Cost::from(upper + lower)
    }

    /// Gives the best trial coefficients, if they make it better still.
    #[inline(always)]
    fn residual(&mut self, task: &Task, field_dct: bool) {
        let scales = self.scales(task, false);
        let [first, second] = &mut self.trials;
        let (best, spare) = if self.best.is_multiple_of(2) { (first, second) } else { (second, first) };
        let macroblock = Macroblock { field_dct, ..best.macroblock };
        if !self.blocks.transform([&self.original, &best.prediction], &macroblock, &best.errors, &task.setting) {
            return;
        }
        let uncoded =
            best.distortion() + task.setting.lambda * Cost::from(task.context.header_bits(&macroblock.motion, true));
        for scale in scales.into_iter().filter(|&scale| scale != 0) {
            let setting = Setting { scale, ..task.setting };
            let in_place = best.macroblock.pattern == 0;
            let levels = if in_place { &mut best.levels } else { &mut spare.levels };
            let Outcome { pattern, profit } =
                self.blocks.quantise::<false>(Input::Transformed, &setting, task.context, levels);
            if pattern != 0 && uncoded - profit < best.cost {
                best.macroblock = Macroblock { pattern, quantiser_scale: scale, ..macroblock };
                best.cost = uncoded - profit;
                if !in_place {
                    best.levels.copy_from(&spare.levels);
                }
            }
        }
    }

    /// Makes the other trial the best one, if it is.
    #[inline(always)]
    fn promote(&mut self) {
        self.best ^= usize::from(self.trials[!self.best % 2].cost < self.trials[self.best % 2].cost);
    }

    /// The scales to try, each once; zero is none.
    #[inline(always)]
    fn scales(&self, task: &Task, intra: bool) -> [u8; 4] {
        let mut scales = [task.setting.scale, 0, 0, 0];
        if self.job.tuning.explores {
            for (at, scale) in
                (1..).zip(self.steps.alternatives(task.step, task.source, intra, task.context.quantiser_scale))
            {
                scales[at] = if scales.contains(&scale) { 0 } else { scale };
            }
        }
        scales
    }
}
