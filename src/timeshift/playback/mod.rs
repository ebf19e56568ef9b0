//! Plays a recording from any picture at any speed, as one transport stream whose times only rise.
//!
//! A `Playout` takes orders. At speed 1 its `NormalPlay` sends the stored packets, and at any other its `TrickPlay` has
//! the chosen pictures authored. Whatever needs a segment that is not loaded fails with `Missing`, and can be tried
//! again.

mod authoring;
mod clip_reader;
mod control;
mod cursor;
mod encoder;
mod normal_play;
mod output;
mod parsed_segment;
mod passed_gop;
mod passing;
mod picker;
mod piece;
mod playout;
mod rereader;
mod reverser;
mod splice;
mod tape;
#[cfg(test)]
mod tests;
mod trick_play;

pub use clip_reader::ClipReader;
pub use control::{FASTEST, Order, PlayoutState, Position};
pub use encoder::{PictureCounts, VideoRequirements};
pub use parsed_segment::{ParsedSegment, RawSegment};
pub use picker::{Picker, Ways, cache_bytes};
pub use piece::{piece, pieces};
pub use playout::{Playout, Progress};
pub use reverser::{Reverser, STEP as REVERSE_STEP, code as code_reverse};
pub use tape::{Missing, Spot, Tape};
