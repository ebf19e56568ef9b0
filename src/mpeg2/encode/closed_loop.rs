//! Codes the difference between the decoded source and a prediction from our own reconstruction.
//!
//! It searches for nothing: the source's modes and vectors compete only with the few that cost less to say.

use super::blocks::Blocks;
use super::quantise::{Cost, Levels, PIXEL_ERROR, Setting};
use super::steps::Steps;
use super::writer::{Context, SliceWriter};
use super::{Effort, PictureJob};
use crate::mpeg2::decode::Residual;
use crate::mpeg2::dsp::{self, Kernels, Pixels};
use crate::mpeg2::frame::Frame;
use crate::mpeg2::macroblock::{BACKWARD, Coefficient, FORWARD, Macroblock, Motion, Partition, Place};
use crate::mpeg2::predict::Predictor;
use crate::mpeg2::syntax::{Geometry, Kind};
use crate::tune;

/// One way to code the macroblock in hand.
#[derive(Default)]
struct Trial {
    macroblock: Macroblock,
    prediction: Pixels,
    levels: Levels,
    /// Its cost with no coefficients.
    bare_cost: Cost,
    cost: Cost,
}

/// The macroblock in hand.
struct Task<'a> {
    place: Place,
    source: &'a Macroblock,
    step: f32,
    setting: Setting,
    context: &'a Context,
    reconstruction: Option<&'a Frame>,
}

struct Coder<'a> {
    job: &'a PictureJob<'a>,
    kernels: &'static Kernels,
    geometry: Geometry,
    predictor: Predictor<'a>,
    steps: Steps,
    blocks: Blocks,
    original: Pixels,
    trials: [Trial; 2],
    best: usize,
    /// A trial goes on to the transform unless its bare cost is this many sixteenths of the best one's.
    margin: Cost,
}

#[inline(always)]
pub fn code(job: &PictureJob, source: &Frame, mut reconstruction: Option<&mut Frame>, writer: &mut SliceWriter) {
    let geometry = job.sequence.geometry();
    let mut coder = Coder {
        job,
        kernels: dsp::kernels(),
        geometry,
        predictor: Predictor::new(&job.header, geometry, job.references, job.second_field),
        steps: Steps::new(&job.header, job.matrices),
        blocks: Blocks::new(job.sequence, &job.header, job.matrices, job.effort == Effort::Best),
        original: Pixels::default(),
        trials: Default::default(),
        best: 0,
        margin: if job.effort == Effort::Best { tune!("MARB", 20.0) } else { tune!("MAR", 16.0) } as Cost,
    };
    let (mut residual, mut restored) = (Residual::new(&job.header, geometry.chroma), [Coefficient::default(); 512]);
    for (place, macroblock, step) in job.macroblocks() {
        let (context, intra) = (&writer.context, macroblock.motion.is_intra() || job.header.kind == Kind::I);
        let setting = coder.steps.setting(step, macroblock, intra, context.quantiser_scale);
        let task =
            Task { place, source: macroblock, step, setting, context, reconstruction: reconstruction.as_deref() };
        if intra {
            coder.intra(&task, source);
        } else {
            source.load(place, job.header.structure, &mut coder.original);
            coder.inter(&task);
        }
        let Trial { macroblock, prediction, levels, .. } = &mut coder.trials[coder.best % 2];
        writer.put(place, macroblock, levels);
        if let Some(frame) = &mut reconstruction {
            coder.blocks.restore(macroblock, levels, &mut restored);
            residual.add(macroblock, &restored[..macroblock.count.into()], prediction);
            frame.store(place, job.header.structure, prediction);
        }
    }
}

impl Coder<'_> {
    #[inline(always)]
    fn intra(&mut self, task: &Task, source: &Frame) {
        self.best = 0;
        let [trial, rival] = &mut self.trials;
        trial.prediction = Pixels::default();
        trial.macroblock = Macroblock {
            quantiser_scale: task.setting.scale,
            field_dct: task.source.field_dct,
            pattern: u8::MAX >> (8 - self.geometry.chroma.blocks()),
            ..Macroblock::default()
        };
        if task.source.count > 0 {
            self.blocks.take_coefficients(self.job.parsed.coefficients_of(task.source), &task.setting);
        } else {
            source.load(task.place, self.job.header.structure, &mut self.original);
            let errors = std::array::from_fn(|block| if block < self.geometry.chroma.blocks() { u32::MAX } else { 0 });
            self.blocks.take_difference([&self.original, &trial.prediction], &trial.macroblock, &errors, &task.setting);
        }
        let mut profit = self.blocks.intra(&task.setting, task.context, &mut trial.levels);
        if self.job.effort == Effort::Best {
            for scale in other_scales(&self.steps, task, true) {
                let other = self.blocks.intra(&task.setting.with_scale(scale), task.context, &mut rival.levels);
                if other > profit {
                    (profit, trial.macroblock.quantiser_scale) = (other, scale);
                    trial.levels.clone_from(&rival.levels);
                }
            }
        }
    }

    #[inline(always)]
    fn inter(&mut self, task: &Task) {
        let (header, context) = (&self.job.header, task.context);
        let own = task.source.motion.confined(task.place, header, self.geometry);
        let field_dct = if task.source.pattern != 0 {
            task.source.field_dct
        } else {
            header.is_adaptive() && own.partition != Partition::Whole
        };
        let mut motions = [own; 12];
        let mut count = 1;
        let mut offer = |motion: Motion| {
            if !motions[..count].contains(&motion) && motion.confined(task.place, header, self.geometry) == motion {
                motions[count] = motion;
                count += 1;
            }
        };
        if self.job.free_modes {
            if let Some(free) = context.free_motion(task.place) {
                offer(*free);
            }
            let level = if self.job.effort == Effort::Best { tune!("CB", 31.0) } else { tune!("C", 0.0) } as u32;
            if level & 1 != 0 {
                offer(context.predicted_motion(own.directions));
            }
            if header.kind == Kind::B && self.job.references.iter().all(Option::is_some) {
                if level & 2 != 0 {
                    offer(context.predicted_motion(FORWARD | BACKWARD));
                }
                if level & 4 != 0 && own.directions == FORWARD | BACKWARD {
                    offer(own.only(FORWARD));
                    offer(own.only(BACKWARD));
                }
                if level & 8 != 0 {
                    offer(Motion::whole(header, FORWARD | BACKWARD, Default::default()));
                }
            }
            if level & 16 != 0 && own.partition == Partition::Split && header.is_frame() {
                let mean = own.vectors.map(|[a, b]| crate::mpeg2::Vector {
                    x: (a.x + b.x) / 2,
                    y: (a.y + b.y).clamp(
                        -(8 << header.f_code[0][1].min(header.f_code[1][1])),
                        (8 << header.f_code[0][1].min(header.f_code[1][1])) - 1,
                    ),
                });
                offer(Motion::whole(header, own.directions, mean));
            }
        }
        (self.trials[self.best % 2].cost, self.trials[self.best % 2].bare_cost) = (Cost::MAX, Cost::MAX / 64);
        for motion in &motions[..count] {
            self.attempt(task, motion, field_dct, &task.setting);
        }
        if self.job.effort == Effort::Best {
            self.refine(task);
        }
    }

    /// Tries the winner with the other DCT type, and with other scales.
    #[inline(always)]
    fn refine(&mut self, task: &Task) {
        let Macroblock { motion, field_dct, pattern, .. } = self.trials[self.best % 2].macroblock;
        let mut variants = [(field_dct, 0); 4];
        if self.job.header.is_adaptive() && tune!("DCT", 1.0) > 0.0 {
            variants[0] = (!field_dct, task.setting.scale);
        }
        if pattern != 0 && tune!("SCA", 1.0) > 0.0 {
            variants[1..].iter_mut().zip(other_scales(&self.steps, task, false)).for_each(|(to, scale)| to.1 = scale);
        }
        for (field_dct, scale) in variants {
            if scale != 0 {
                self.attempt(task, &motion, field_dct, &task.setting.with_scale(scale));
            }
        }
    }

    /// Makes this the best trial, if it is.
    #[inline(always)]
    fn attempt(&mut self, task: &Task, motion: &Motion, field_dct: bool, setting: &Setting) {
        let [first, second] = &mut self.trials;
        let (best, trial) = if self.best % 2 == 0 { (first, second) } else { (second, first) };
        self.predictor.predict(motion, task.place, task.reconstruction, &mut trial.prediction);
        let errors = (self.kernels.errors)(&self.original, &trial.prediction, field_dct, self.geometry.chroma);
        let distortion = PIXEL_ERROR * Cost::from(errors.iter().sum::<u32>());
        let [bare_bits, coded_bits] = task.context.header_bits(motion, task.place).map(Cost::from);
        trial.bare_cost = distortion + setting.lambda * bare_bits;
        if 16 * trial.bare_cost > self.margin * best.bare_cost {
            return;
        }
        trial.macroblock =
            Macroblock { motion: *motion, field_dct, quantiser_scale: setting.scale, ..Macroblock::default() };
        trial.cost = trial.bare_cost;
        if self.blocks.take_difference([&self.original, &trial.prediction], &trial.macroblock, &errors, setting) {
            let (pattern, profit) = self.blocks.inter(setting, task.context, &mut trial.levels);
            let cost = distortion - profit + setting.lambda * coded_bits;
            if pattern != 0 && cost < trial.cost {
                (trial.macroblock.pattern, trial.cost) = (pattern, cost);
            }
        }
        self.best ^= usize::from(trial.cost < best.cost);
    }
}

/// The alternatives to the task's scale, each once.
fn other_scales(steps: &Steps, task: &Task, intra: bool) -> impl Iterator<Item = u8> + use<> {
    let (all, own) =
        (steps.alternatives(task.step, task.source, intra, task.context.quantiser_scale), task.setting.scale);
    (0..3).filter(move |&at| all[at] != 0 && all[at] != own && !all[..at].contains(&all[at])).map(move |at| all[at])
}
