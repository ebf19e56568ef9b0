//! The time-shift store: each channel's own packets, in segments on disk. `docs/store-format.md` has the format.
//!
//! A channel hands its packets to its `Recording`, which only queues them. One thread, the keeper, does all writing and
//! deleting, so no disk can hold a channel up. Aged segments are put in place between its rounds.
//! The names of the files are the index.

mod area_notes;
mod index;
mod keeper;
mod layout;
mod misdating;
mod moment;
mod preamble;
mod recording;
mod recovery;
mod replacement;
pub mod reverse;
mod room;
mod root;
#[cfg(test)]
mod tests;
mod writer;

pub use area_notes::is_note;
pub use index::{Age, Index, Segment, Span};
pub use keeper::{Store, StoreError, WRITING_DELAY};
pub use moment::Moment;
pub use preamble::{Preamble, StoredPart};
pub use recording::{Piece, Recording, Usage};
pub use replacement::Outcome;
pub use root::check_folder;
