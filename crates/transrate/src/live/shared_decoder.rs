//! A channel's one feed of decoded pictures. Whoever codes its pictures anew reads them here, so each is decoded once for
//! all of those, and for the viewers who have it requantised.

use super::analyser::{Analyser, WorkDone};
use super::analysis::Analysis;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::convert::{DecodedFrame, Input};
use codecs::FramePool;
use std::sync::Arc;

/// One reader's place in the feed.
#[derive(Default)]
pub struct SharedDecoder {
    /// The last reference that it had. A reader who falls behind the others decodes on from here by itself.
    last_decoded: Option<Arc<Analysis>>,
    spent: WorkDone,
}

impl SharedDecoder {
    /// Units come in order. None if this one has no picture that can be decoded.
    pub fn decode<'a>(&mut self, unit: &'a Unit, timeline: &Timeline, pool: &FramePool) -> Option<Input<'a>> {
        let (picture, _) = unit.coded()?;
        let mut analyser = Analyser::new(timeline, pool);
        analyser.spent = self.spent;
        let analysis = analyser.analyse(unit, self.last_decoded.as_ref());
        self.spent = analyser.spent;
        let analysis = analysis?;
        let decoded = DecodedFrame::new(analysis.parsed.clone(), &analysis.decoded, analysis.pixels(pool));
        if unit.is_reference() {
            self.last_decoded = Some(analysis);
        }
        Some(Input::Decoded(&picture.frame, decoded))
    }

    /// The decoding that has fallen to this reader since the last call.
    pub fn take_spent(&mut self) -> WorkDone {
        std::mem::take(&mut self.spent)
    }
}
