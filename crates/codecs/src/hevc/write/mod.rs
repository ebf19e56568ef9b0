//! Writes a picture's lists as slice segments (H.265 7.3.8), a CTB at a time.

mod residual;
mod sao;
mod sink;
mod transform;
mod unit;

pub use residual::{write_last, write_remainder};
pub use sao::write_plane as write_sao_plane;
pub use sink::{Pricer, Sink};
pub use transform::write_qp_delta;
pub use unit::{write_chroma_mode, write_luma_modes, write_mode, write_motion};

use super::entropy::{ModelKeeper, Models};
use super::picture::{Ctb, Picture};
use super::syntax::{SegmentStart, write_segment};
use crate::cabac::Encoder;
use crate::dsp::accelerated;
use sink::CabacSink;

pub struct PictureWriter {
    keeper: ModelKeeper,
    encoder: Encoder,
    /// Of the segment in hand: those that are whole, and the one that is open.
    substreams: Vec<Vec<u8>>,
    bytes: Vec<u8>,
    /// A NAL unit for each segment so far, from its header on.
    pub segments: Vec<Vec<u8>>,
}

impl PictureWriter {
    pub fn new(picture: &Picture) -> Self {
        Self {
            keeper: ModelKeeper::new(&picture.coded),
            encoder: Encoder::default(),
            substreams: Vec::new(),
            bytes: Vec::new(),
            segments: Vec::new(),
        }
    }

    /// All of a picture at once.
    pub fn write(picture: &Picture) -> Vec<Vec<u8>> {
        let mut writer = Self::new(picture);
        for number in 0..picture.ctbs.len() {
            writer.open_ctb(picture, number, picture.ctb(number));
            writer.write_ctb(picture, number);
        }
        writer.segments
    }

    pub fn models(&self) -> &Models {
        &self.keeper.models
    }

    /// What the open substream has so far. A carry may yet run into it.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Readies the models. Returns whether the prediction of QPs begins afresh.
    pub fn open_ctb(&mut self, picture: &Picture, number: usize, ctb: &Ctb) -> bool {
        self.keeper.open_ctb(&picture.coded, number, ctb)
    }

    /// The CTB must be opened, and whole in the picture.
    pub fn write_ctb(&mut self, picture: &Picture, number: usize) {
        let ctb = picture.ctb(number);
        let mut sink = CabacSink { encoder: self.encoder, models: &mut self.keeper.models, bytes: &mut self.bytes };
        sao::write(&mut sink, picture, ctb);
        accelerated(
            #[inline(always)]
            || unit::write_quadtree(&mut sink, picture, ctb),
        );
        self.encoder = sink.encoder;
        self.keeper.close_ctb(&picture.coded, number);

        let ends_segment = number + 1 == picture.coded.span(self.segments.len()).end;
        if !ends_segment {
            self.encoder.go_on(&mut self.bytes);
        }
        if ends_segment || ModelKeeper::opens_substream(&picture.coded, number + 1) {
            self.encoder.terminate(&mut self.bytes);
            self.substreams.push(std::mem::take(&mut self.bytes));
        }
        if ends_segment {
            self.close_segment(picture);
        }
    }

    fn close_segment(&mut self, picture: &Picture) {
        let segment = &picture.coded.segments[self.segments.len()];
        let start = SegmentStart {
            nal: segment.header.nal,
            drops_prior_pictures: segment.header.drops_prior_pictures,
            // The first one stands for any that were lost before it.
            address: if self.segments.is_empty() { 0 } else { segment.header.address },
            is_dependent: segment.header.is_dependent,
        };
        self.segments.push(write_segment(start, &picture.coded.slices[segment.slice].header, &self.substreams));
        self.substreams.clear();
    }
}
