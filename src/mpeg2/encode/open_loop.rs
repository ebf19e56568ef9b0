//! The `fast` effort: requantises the source's coefficients, keeps its modes, and touches no pixel.

use super::PictureJob;
use super::blocks::Blocks;
use super::quantise::{Cost, Levels};
use super::steps::Steps;
use super::writer::SliceWriter;
use crate::mpeg2::macroblock::Macroblock;

#[inline(always)]
pub fn code(job: &PictureJob, writer: &mut SliceWriter) {
    let mut blocks = Blocks::new(job.sequence, &job.header, job.matrices, false);
    let (steps, mut levels) = (Steps::new(&job.header, job.matrices), Levels::default());
    for (place, source, step) in job.macroblocks() {
        let (context, intra) = (&writer.context, source.motion.is_intra());
        let setting = steps.setting(step, source, intra, context.quantiser_scale);
        let mut macroblock = Macroblock { quantiser_scale: setting.scale, ..*source };
        if source.pattern != 0 {
            blocks.take_coefficients(job.parsed.coefficients_of(source), &setting);
            if intra {
                blocks.intra(&setting, context, &mut levels);
            } else {
                let (pattern, profit) = blocks.inter(&setting, context, &mut levels);
                let skippable = context.free_motion(place) == Some(&source.motion);
                let header = if skippable { context.header_bits(&source.motion, place)[1] } else { 0 };
                macroblock.pattern = if profit > setting.lambda * Cost::from(header) { pattern } else { 0 };
            }
        }
        writer.put(place, &macroblock, &levels);
    }
}
