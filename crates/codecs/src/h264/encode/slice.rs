//! Recodes one slice: has each macroblock decided on and written, with deblocking a row behind.

use super::macroblock::{MacroblockCoder, UnitMacroblock, Workspace};
use super::original::Original;
use super::pair::intra_modes_of;
use super::picture_job::Output;
use super::prices::{Priced, Prices};
use super::verbatim::Verbatim;
use super::writer::SliceWriter;
use crate::h264::coded::Place;
use crate::h264::dsp;
use crate::h264::entropy::cabac::Models;
use crate::h264::entropy::{ElementWriter, SliceData};
use crate::h264::macroblock::Mode;

/// Prices are taken from CABAC's models anew after this many bits.
const REPRICING_BITS: f32 = 6000.0;
/// The source's macroblocks were parsed a GOP ago, and are asked for this far ahead.
const PREFETCHED_MACROBLOCKS: usize = 24;

#[inline(always)]
pub fn code<W: ElementWriter + Priced>(
    mut coder: MacroblockCoder,
    mut writer: SliceWriter<W>,
    mut verbatim: Option<Verbatim>,
    output: &mut Output,
    workspace: &mut Workspace,
) -> SliceData {
    let picture_job = coder.picture_job;
    let layout = coder.bounds.layout;
    let mut streams = Vec::new();
    if let Original::Decoded(frame) = coder.original {
        streams = coder.motions.nearest();
        streams.push(frame.samples());
    }
    let mut unpriced_bits = 0.0;
    for top in layout.places(picture_job.source.coded().span(coder.slice.into())) {
        match verbatim.as_mut().filter(|verbatim| verbatim.goes_on_after(writer.out.bytes_written())) {
            Some(verbatim) => verbatim.copy(top, output, &mut workspace.chosen[..layout.unit_height()], &mut coder.qp),
            None => unpriced_bits += decide(&mut coder, top, &streams, writer.out.models(), output, workspace),
        }
        writer.unit(&output.macroblocks, &mut output.contexts, top, &workspace.chosen[..layout.unit_height()]);
        if unpriced_bits > REPRICING_BITS
            && let Some(models) = writer.out.models()
        {
            coder.residuals.prices = Prices::new(models, &coder.motions.slice.header, layout);
            unpriced_bits = 0.0;
        }
        if top.column + 1 == layout.columns
            && let Some(deblocker) = &mut output.deblocker
        {
            deblocker.follow(top.unit + 1, &output.macroblocks, output.frame);
        }
    }
    writer.out.finish()
}

/// Decides on a macroblock or a pair, and returns its bits. `streams` are the samples to prefetch.
#[inline(always)]
fn decide(
    coder: &mut MacroblockCoder,
    top: Place,
    streams: &[&[u8]],
    models: Option<&Models>,
    output: &mut Output,
    workspace: &mut Workspace,
) -> f32 {
    let picture_job = coder.picture_job;
    let layout = coder.bounds.layout;
    let mut bits = 0.0;
    // Two skips would say that such a pair is of the other kind.
    let defies_inference = layout.mbaff
        && picture_job.source.macroblocks().at(top.address).is_field
            != coder.bounds.inferred_field(&output.macroblocks, top);
    let mut turn = UnitMacroblock {
        place: top,
        member: 0,
        may_skip: true,
        is_provisional: defies_inference && picture_job.free_modes,
    };
    for member in 0..layout.unit_height() {
        if !streams.is_empty() {
            streams.iter().for_each(|samples| coder.sites.prefetch(samples, turn.place));
            coder.sites.prefetch(output.frame.samples(), turn.place);
        }
        dsp::prefetch(&picture_job.source.macroblocks().all, turn.place.address + PREFETCHED_MACROBLOCKS);
        coder.code(turn, models, output, workspace);
        let draft = &workspace.chosen[member];
        bits += draft.bits;
        if layout.mbaff && member == 0 {
            output.contexts.set(top.address, &intra_modes_of(&draft.macroblock));
            let may_skip = !(defies_inference && draft.macroblock.mode == Mode::Skip);
            turn = UnitMacroblock { place: layout.below(top), member: 1, may_skip, ..turn };
        }
    }
    if turn.is_provisional {
        coder.reconsider_pair(top, output, workspace);
    }
    bits
}
