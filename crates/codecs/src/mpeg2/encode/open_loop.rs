//! Requantises the source's coefficients, keeps its modes, and touches no pixel. It is all of the `fast` effort.

use super::PictureJob;
use super::blocks::{Blocks, Input};
use super::cost::{Cost, PIXEL_ERROR};
use super::levels::Levels;
use super::quantise::Setting;
use super::steps::Steps;
use super::writer::{Context, SliceWriter};
use crate::mpeg2::macroblock::{Macroblock, Place};

/// In tenths of the usual price of a bit. Part of the source's residual mends a reference that the viewer does not have.
const INTER_PRICE: Cost = 13;

#[inline(always)]
pub fn code(job: &PictureJob, writer: &mut SliceWriter) {
    let mut blocks = Blocks::new(job);
    let steps = Steps::new(&job.header, job.matrices);
    let mut levels = Levels::default();
    for (place, source, step) in job.macroblocks() {
        let setting = steps.setting(step, source, source.motion.is_intra(), writer.context.quantiser_scale);
        let pattern = requantise(job, &mut blocks, (place, source), &setting, &writer.context, &mut levels);
        writer.put(place, &Macroblock { quantiser_scale: setting.scale, pattern, ..*source }, &levels);
    }
}

/// Returns the blocks that are still coded.
#[inline(always)]
pub fn requantise(
    job: &PictureJob,
    blocks: &mut Blocks,
    (place, source): (Place, &Macroblock),
    setting: &Setting,
    context: &Context,
    levels: &mut Levels,
) -> u8 {
    if source.pattern == 0 {
        return 0;
    }
    let coefficients = job.parsed.coefficients_of(source);
    let input = Input::Source(coefficients);
    if source.motion.is_intra() {
        blocks.quantise::<true>(input, setting, context, levels);
        return source.pattern;
    }
    let energy: Cost = coefficients.iter().map(|each| Cost::from(each.value).pow(2)).sum();
    if PIXEL_ERROR * energy < setting.lambda * job.tuning.least_residual_bits {
        return 0;
    }
    let setting = &Setting { lambda: setting.lambda * INTER_PRICE / 10, ..*setting };
    let outcome = blocks.quantise::<false>(input, setting, context, levels);
    let header_bits = std::hint::select_unpredictable(context.free_motion(place) == Some(&source.motion), 6, 0);
    if outcome.profit > setting.lambda * Cost::from(header_bits) { outcome.pattern } else { 0 }
}
