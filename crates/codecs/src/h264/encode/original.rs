//! The source's samples, which the encoder aims for.

use crate::h264::coded::Place;
use crate::h264::decode::{Site, SliceDecoder};
use crate::h264::dsp::{self, Pixels};
use crate::h264::macroblock::Mode;
use crate::h264::parse::ParsedPicture;
use crate::picture::Frame;

/// Which macroblocks are intra, or have samples that an intra one predicts from. A lost one may become intra.
pub fn near_intra(picture: &ParsedPicture) -> Vec<bool> {
    let layout = picture.coded().layout;
    let height = layout.unit_height();
    let mut is_near = vec![false; layout.macroblocks()];
    let all = picture.macroblocks().all.iter().enumerate();
    for (address, _) in all.filter(|(_, own)| own.mode.is_intra() || own.mode == Mode::Lost) {
        let column = address % layout.columns;
        let top = address / layout.columns / height * height;
        for row in top.saturating_sub(height)..top + height {
            let last = if row < top { (column + 1).min(layout.columns - 1) } else { column };
            is_near[row * layout.columns..][column.saturating_sub(1)..=last].fill(true);
        }
    }
    is_near
}

pub enum Original<'a> {
    Decoded(&'a Frame),
    /// Each macroblock is decoded if it is asked for, and never deblocked. The frame has those near intra ones.
    OnDemand {
        decoder: Box<SliceDecoder<'a>>,
        frame: &'a mut Frame,
    },
}

impl Original<'_> {
    #[inline(always)]
    pub fn fetch(&mut self, place: Place, site: Site, is_near_intra: bool, into: &mut Pixels) {
        match self {
            Self::Decoded(frame) => site.load(frame, into),
            Self::OnDemand { decoder, frame } => {
                dsp::accelerated(
                    #[inline(always)]
                    || decoder.decode(place, frame, into),
                );
                if is_near_intra {
                    site.store(into, frame);
                }
            }
        }
    }
}
