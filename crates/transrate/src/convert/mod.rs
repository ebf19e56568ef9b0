//! Makes other pictures of a stream's: at half size, in another codec, or with key frames where it has none. No I/O.
//!
//! A `Transcoder` does all of it. Its two halves also serve alone: a `DisplayOrderDecoder` gives the source's pictures in
//! the order shown, and a `Converter` scales or deinterlaces each, and has an engine author it.

mod converter;
mod display_order;
mod drift;
mod transcoder;

pub use converter::{Budget, Converter, KEY_SECONDS, Recipe, Scale, Sizing};
pub(crate) use display_order::DecodedFrame;
pub use display_order::{DecodedPicture, DisplayOrderDecoder, Input, reordering_ticks};
pub use drift::DriftMeter;
pub use transcoder::Transcoder;
