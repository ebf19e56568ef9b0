//! Codes the difference between the decoded source and a prediction from our own reconstruction.
//!
//! Nothing predicts from a B picture, so its errors go no further. There a macroblock is decoded only if it
//! can mend a coarser reference. The others are simply requantised, and skipped where that changes little.

use super::modes::{Chooser, Task, Trial};
use super::open_loop::requantise;
use super::writer::SliceWriter;
use super::{Original, PictureJob};
use crate::engine::Kind;
use crate::mpeg2::access::MacroblockAccess;
use crate::mpeg2::decode::Residual;
use crate::mpeg2::macroblock::Macroblock;
use crate::mpeg2::predict::Predictor;
use crate::picture::Frame;

#[inline(always)]
pub fn code(job: &PictureJob, original: Original, mut reconstruction: Option<&mut Frame>, writer: &mut SliceWriter) {
    let geometry = job.sequence.geometry();
    let structure = job.header.structure;
    let mut chooser = Chooser::new(job);
    let mut residual = Residual::new(&job.header, geometry.chroma);
    let source_predictor = Predictor::new(&job.header, geometry, original.references, job.second_field);
    let sparing = job.header.kind == Kind::B && !job.is_authored;
    for (place, source, step) in job.macroblocks() {
        if sparing {
            for frame in job.references.into_iter().flatten() {
                frame.prefetch_luma(place, structure);
            }
        } else {
            for frame in [reconstruction.as_deref(), original.pixels, job.references[0]].into_iter().flatten() {
                frame.prefetch(place, structure);
            }
        }
        let [forward, backward] = if sparing { job.reference_steps_at(place) } else { [0.0; 2] };
        let context = &writer.context;
        let intra = source.motion.is_intra() || job.header.kind == Kind::I;
        let setting = chooser.steps.setting(step, source, intra, context.quantiser_scale);
        if sparing && !intra && forward.max(backward) < job.tuning.mending * step {
            let Trial { levels, .. } = &mut chooser.trials[0];
            let pattern = requantise(job, &mut chooser.blocks, (place, source), &setting, context, levels);
            let mut macroblock = Macroblock { quantiser_scale: setting.scale, pattern, ..*source };
            if pattern == 0 && job.free_modes && step > job.tuning.skipping * f32::from(source.quantiser_scale) {
                macroblock.motion = chooser.cheaper_motion(place, &source.motion, setting.lambda, context);
            }
            let trial = &mut chooser.trials[0];
            writer.put(place, &macroblock, &trial.levels);
            if let Some(frame) = &mut reconstruction {
                trial.macroblock = macroblock;
                chooser.predictor.predict(&macroblock.motion, place, None, &mut trial.prediction);
                frame.store(place, structure, trial.reconstruct(&mut residual, job.sequence.mpeg1));
            }
            continue;
        }
        match original.pixels {
            _ if intra && source.count > 0 => {}
            Some(frame) => frame.load(place, structure, &mut chooser.original),
            None => {
                source_predictor.predict(&source.motion, place, None, &mut chooser.original);
                residual.add(source, job.parsed.coefficients_of(source), &mut chooser.original);
            }
        }
        let task = Task { place, source, step, setting, context, reconstruction: reconstruction.as_deref() };
        let trial = if intra { chooser.intra(&task) } else { chooser.inter(&task) };
        writer.put(place, &trial.macroblock, &trial.levels);
        if let Some(frame) = &mut reconstruction {
            frame.store(place, structure, trial.reconstruct(&mut residual, job.sequence.mpeg1));
        }
    }
}
