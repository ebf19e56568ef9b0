//! Authors every picture of a run of units, with the times that the source gave them.

use super::encoder::{Pace, PlaybackEncoder};
use codecs::FrameId;
use containers::Times;
use transrate::convert::{DecodedPicture, DisplayOrderDecoder, Input};
use transrate::stages::SourceFrame;

#[derive(Default)]
pub struct Authoring {
    decoder: DisplayOrderDecoder,
    /// Frames that are only decoded.
    unwanted: Vec<FrameId>,
    /// The video's, in bits a second, if it is known. A decoder's own measure is poor so soon after a key picture.
    rate: Option<f64>,
}

impl Authoring {
    pub fn new(rate: Option<f64>) -> Self {
        Self { rate, ..Self::default() }
    }

    /// All frames are of one reader.
    pub fn push(&mut self, frame: &SourceFrame, is_wanted: bool, encoder: &mut PlaybackEncoder) {
        let Some(description) = frame.description().filter(|frame| is_wanted || frame.is_reference) else { return };
        if !is_wanted {
            self.unwanted.push(description.id);
        }
        encoder.picture_counts.decoded += 1;
        let shown = self.decoder.push(Input::Coded(frame));
        self.author(shown, encoder);
    }

    pub fn flush(&mut self, encoder: &mut PlaybackEncoder) {
        let shown = self.decoder.push(Input::End);
        self.author(shown, encoder);
    }

    fn author(&mut self, pictures: Vec<DecodedPicture>, encoder: &mut PlaybackEncoder) {
        for shown in pictures.into_iter().filter(|shown| shown.id().is_some_and(|id| !self.unwanted.contains(&id))) {
            let offset = encoder.output.align(Times { pts: shown.pts, dts: shown.pts.plus(-shown.reordering_ticks) });
            let source_rate = self.rate.unwrap_or(shown.source_rate);
            encoder.author(&DecodedPicture { pts: shown.pts.plus(offset), source_rate, ..shown }, Pace::Moving);
            encoder.picture_counts.shown += 1;
        }
    }
}
