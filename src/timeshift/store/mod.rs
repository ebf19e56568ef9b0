//! The time-shift store: each channel's own packets, in segments on disk. `docs/store-format.md` has the format.
//!
//! A channel hands its packets to its `Recording`, which only queues them. One thread, the keeper, does all writing and
//! deleting, so no disk can hold a channel up. The names of the files are the index.

mod index;
mod keeper;
mod layout;
mod misdating;
mod moment;
mod preamble;
mod recording;
mod recovery;
pub mod reverse;
mod room;
mod root;
#[cfg(test)]
mod tests;
mod writer;

pub use index::{Segment, Span};
pub use keeper::{Store, StoreError, WRITING_DELAY};
pub use moment::Moment;
pub use preamble::Preamble;
pub use recording::{Piece, Recording, Usage};
pub use root::check_folder;
