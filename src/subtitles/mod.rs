//! Decodes captions, DVB subtitles and teletext subtitles for browsers, which have no decoder for any of them. No I/O.
//!
//! `tracks` lists what a programme has, and `wish` picks one for a viewer. A `SubtitleReader` takes that track out of the
//! packets, and has its decoder say what is on the `Screen` at each time.

mod captions;
mod dvb;
mod grid;
mod language;
mod pes;
mod png;
mod queue;
mod reader;
mod screen;
mod teletext;
#[cfg(test)]
pub mod tests;
mod tracks;
mod wish;

pub use png::png;
pub use reader::{Cue, SubtitleReader};
pub use screen::{Block, Image, Placement};
pub use tracks::{SoundTrack, TrackList, subtitle_pids};
pub use wish::{Wishes, WishesError};
