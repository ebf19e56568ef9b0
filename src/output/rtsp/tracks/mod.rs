//! A channel's picture and its sound as RTP streams of their own.
//!
//! `format` says what a track is. `packer` makes the payloads of each unit, with `video` and `sound`, and passes them
//! through the viewer's feed as `records`.

mod format;
mod packer;
mod progress;
mod records;
mod sound;
mod sound_input;
mod video;

pub use format::{SoundFormat, TrackFormat, VideoFormat};
pub use packer::{OtherSound, PackedTrack, Timing, TrackPacker};
pub use progress::Progress;
pub use records::{Record, unpack};
pub use sound_input::SoundInput;
#[cfg(any(test, fuzzing))]
pub use {sound::SoundTrack, video::VideoTrack};

/// As long as MPEG-TS has them, so that whatever path carried that carries these.
const LONGEST_PAYLOAD: usize = 1316;
