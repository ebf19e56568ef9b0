//! Picks the engine for a codec.

use codecs::{Author, Canvas, FrameReader, h264, hevc, mpeg2};
use containers::{Codec, Coding};

pub use codecs::dsp::accelerated;
pub use h264::{BaseAuthor, BaseDecoder, BasePicture, Renumberer, code_predicted, decode_predicted};

/// A reader for one stream, or none if nothing is known of its codec.
pub fn reader(codec: Codec) -> Option<Box<dyn FrameReader>> {
    match codec {
        Codec::Mpeg => Some(Box::new(mpeg2::Reader::default())),
        Codec::H264 => Some(Box::new(h264::Reader::default())),
        Codec::Hevc => Some(Box::new(hevc::Reader::default())),
        Codec::OtherVideo | Codec::NotVideo => None,
    }
}

pub fn author(codec: Codec, canvas: Canvas) -> Option<Box<dyn Author>> {
    match codec {
        Codec::Mpeg => Some(Box::new(mpeg2::SequenceAuthor::new(canvas))),
        Codec::H264 => Some(Box::new(h264::Author::new(canvas))),
        Codec::Hevc => Some(Box::new(hevc::Author::new(canvas))),
        Codec::OtherVideo | Codec::NotVideo => None,
    }
}

/// How an author's stream is listed.
pub fn coding(codec: Codec) -> Coding {
    match codec {
        Codec::Mpeg => Coding::MPEG2_VIDEO,
        Codec::H264 => Coding::H264,
        Codec::Hevc => Coding::HEVC,
        // These have no author, so no stream is ever listed by this.
        Codec::OtherVideo | Codec::NotVideo => Coding::MPEG2_VIDEO,
    }
}

/// The bits a second that an author's stream may have, by the level that it states. Zero if there is no author.
pub fn highest_rate(codec: Codec, canvas: &Canvas) -> f64 {
    match codec {
        Codec::Mpeg => mpeg2::SequenceAuthor::highest_rate(canvas),
        Codec::H264 => h264::highest_rate(canvas),
        Codec::Hevc => hevc::highest_rate(canvas),
        Codec::OtherVideo | Codec::NotVideo => 0.0,
    }
}

/// Whether the codec's frames can be decoded and recoded.
pub fn exists(codec: Codec) -> bool {
    match codec {
        Codec::Mpeg | Codec::H264 | Codec::Hevc => true,
        Codec::OtherVideo | Codec::NotVideo => false,
    }
}

/// A stream's reader, which outlasts a spell of video that has no engine.
#[derive(Default)]
pub struct ReaderSlot(Option<(Codec, Box<dyn FrameReader>)>);

impl ReaderSlot {
    /// The reader in hand if it is for this codec, or else a new one.
    #[inline]
    pub fn reader(&mut self, codec: Codec) -> Option<&mut dyn FrameReader> {
        if self.0.as_ref().is_none_or(|(held, _)| *held != codec) {
            self.0 = Some((codec, reader(codec)?));
        }
        Some(self.0.as_mut()?.1.as_mut())
    }
}
