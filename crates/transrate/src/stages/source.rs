//! A frame as the source gave it.

use codecs::{CodedFrame, Description, Outline, OutlinedFrame, Unreadable};
use containers::{Carriage, Codec, Times};
use std::sync::Arc;

/// What came of reading a frame's headers.
pub enum Reading {
    Coded(Arc<dyn CodedFrame>),
    Unreadable(Unreadable),
    /// No engine was asked, so its bytes are those from one timed PES packet to the next.
    OtherCodec,
}

pub struct SourceFrame {
    pub bytes: Vec<u8>,
    pub carriage: Carriage,
    /// What the container says it is, or else what it seems to be.
    pub codec: Codec,
    pub reading: Reading,
    /// Any frame whose headers could be read has it, whether or not it can be decoded.
    pub outlined: Option<Arc<dyn OutlinedFrame>>,
    /// How long it lasts, where its timestamps are trusted over its headers.
    pub measured_seconds: Option<f64>,
}

impl SourceFrame {
    pub fn coded(&self) -> Option<&Arc<dyn CodedFrame>> {
        match &self.reading {
            Reading::Coded(coded) => Some(coded),
            Reading::Unreadable(_) | Reading::OtherCodec => None,
        }
    }

    pub fn description(&self) -> Option<&Description> {
        Some(self.coded()?.description())
    }

    pub fn outline(&self) -> Option<&Outline> {
        Some(self.outlined.as_ref()?.outline())
    }

    pub fn times(&self) -> Option<Times> {
        Some(Times { pts: self.carriage.pts()?, dts: self.carriage.dts()? })
    }

    pub fn kind(&self) -> Option<codecs::Kind> {
        Some(self.description()?.kind)
    }

    /// For a report to the user: why it cannot be shrunk, if it cannot.
    pub fn obstacle(&self) -> Option<Unreadable> {
        match self.reading {
            Reading::Coded(_) => None,
            Reading::Unreadable(reason) => Some(reason),
            Reading::OtherCodec => Some(Unreadable::Unsupported("another codec")),
        }
    }

    /// Whether it is of a kind of video that is never shrunk. Other frames then do not pay for its bits.
    pub fn is_exempt(&self) -> bool {
        matches!(
            self.reading,
            Reading::OtherCodec
                | Reading::Unreadable(Unreadable::Scrambled | Unreadable::TooLarge { .. } | Unreadable::Unsupported(_))
        )
    }

    /// See `CodedFrame::decoding_seconds`. Zero if it cannot be decoded.
    pub fn decoding_seconds(&self) -> f64 {
        self.coded().map_or(0.0, |coded| coded.decoding_seconds(self.bytes.len()))
    }

    pub fn seconds(&self) -> f64 {
        self.description().map_or(0.0, |description| self.measured_seconds.unwrap_or(description.seconds))
    }
}
