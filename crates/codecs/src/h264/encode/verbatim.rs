//! Codes the start of a slice exactly as the source does, since the viewer has been sent those bytes already.
//!
//! The same syntax elements give the same bits, in CABAC as in CAVLC. So the slice can go on from there at any step.

use super::draft::Draft;
use super::picture_job::Output;
use crate::h264::coded::Place;
use crate::h264::decode::SliceDecoder;
use crate::h264::dsp::Coefficients;
use crate::h264::entropy::{Context, walk_residual};
use crate::h264::macroblock::{Macroblock, Mode};
use crate::h264::parse::ParsedPicture;

/// A carry from later bins may still change CABAC's last bytes.
const UNSETTLED_BYTES: usize = 8;

pub struct Verbatim<'a> {
    pub source: &'a ParsedPicture,
    /// It predicts from the viewer's references.
    pub decoder: SliceDecoder<'a>,
    /// Of the slice.
    pub sent_bytes: usize,
}

impl Verbatim<'_> {
    pub fn goes_on_after(&self, bytes_written: usize) -> bool {
        bytes_written < self.sent_bytes + UNSETTLED_BYTES
    }

    /// Makes the source's macroblock or pair the drafts, and rebuilds it. `qp` is the one in force.
    #[cold]
    pub fn copy(&mut self, top: Place, output: &mut Output, drafts: &mut [Box<Draft>], qp: &mut u8) {
        let macroblocks = self.source.macroblocks();
        let mut place = top;
        for draft in drafts {
            let macroblock = macroblocks.at(place.address);
            draft.macroblock = *macroblock;
            draft.fine = *macroblocks.fine_of(macroblock);
            if macroblock.has_residual() && macroblock.mode != Mode::Pcm {
                *qp = macroblock.qp;
                self.copy_levels(macroblock, draft);
            }
            let site = self.decoder.decode(place, output.frame, &mut draft.pixels);
            site.store(&draft.pixels, output.frame);
            output.macroblocks.set(place.address, macroblock, &draft.fine);
            place = self.source.coded().layout.below(place);
        }
    }

    fn copy_levels(&self, macroblock: &Macroblock, draft: &mut Draft) {
        let levels = self.source.levels_of(macroblock);
        draft.levels = Coefficients::default();
        for level in levels.luma.iter().chain(levels.chroma) {
            draft.levels.0[usize::from(level.slot)] = level.value;
        }
        // A draft has its 8x8 blocks whole, as CABAC does.
        let mut unused_context = Context::PCM;
        walk_residual(macroblock, true, &mut unused_context, |block, _| {
            let positions = (0..block.category.length()).filter(|&position| draft.levels.0[block.slot(position)] != 0);
            draft.significant[block.index] = positions.map(|position| 1 << position).sum();
            0
        });
    }
}
