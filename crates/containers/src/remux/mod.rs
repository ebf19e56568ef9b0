//! Puts new video where the old was, and leaves the rest of a stream as it is.
//!
//! A `Track` takes the packets of one video stream, gives up their video bytes, and remembers each frame's `Carriage`:
//! how it was carried. A `Remuxer` fits other bytes into that carriage. An `Interleaver` merges the results back among
//! the stream's other packets.
//!
//! To make a transport stream where there was none, see `Multiplexer`.

mod carriage;
mod interleaver;
mod packing;
mod remuxer;
mod track;

pub use carriage::{Carriage, Remainder, Timed};
pub use interleaver::{Batch, Interleaver, Owner};
pub use packing::Rewrapped;
pub use remuxer::{Content, Remuxer};
pub use track::Track;
