//! Reads frames' headers again. Each segment has had a reader of its own, and decoding across them needs one that has
//! seen every frame since the key picture.

use codecs::{CodedFrame, FrameReader};
use containers::Codec;
use std::sync::Arc;
use transrate::stages::{Reading, SourceFrame, engines};

pub struct Rereader {
    pub codec: Codec,
    reader: Box<dyn FrameReader>,
}

impl Rereader {
    /// For frames from this one on.
    pub fn from(first: &SourceFrame) -> Option<Self> {
        let mut reader = engines::reader(first.codec)?;
        // They take effect, though they make no picture.
        _ = reader.read(&first.outline()?.parameters.in_force.bytes());
        Some(Self { codec: first.codec, reader })
    }

    pub fn read(&mut self, frame: &SourceFrame) -> Option<Arc<dyn CodedFrame>> {
        self.reader.read(&frame.bytes).ok()
    }

    pub fn copy(&mut self, frame: &SourceFrame) -> Option<SourceFrame> {
        let coded = self.read(frame)?;
        Some(SourceFrame {
            bytes: frame.bytes.clone(),
            carriage: frame.carriage.clone(),
            codec: frame.codec,
            outlined: Some(coded.clone()),
            reading: Reading::Coded(coded),
            measured_seconds: frame.measured_seconds,
        })
    }
}
