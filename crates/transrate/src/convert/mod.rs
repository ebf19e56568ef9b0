//! Makes other pictures of a stream's: at half size, in another codec, or with key frames where it has none. No I/O.
//!
//! A `DisplayOrderDecoder` decodes the source and gives its pictures in the order shown. A `Converter` scales or deinterlaces each,
//! and has an engine author it. A `Translator` does both to the units of a transport stream.

mod converter;
mod display_order;
mod drift;
mod translator;

pub use converter::{Budget, Converter, KEY_SECONDS, Recipe, Scale, Sizing};
pub use display_order::{DisplayOrderDecoder, Shown, reordering_ticks};
pub use drift::DriftMeter;
pub use translator::Translator;
