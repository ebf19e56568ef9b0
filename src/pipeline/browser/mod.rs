//! Repacks a transport stream of H.264 for players that take none: as one endless fragmented MP4, or as HLS segments.
//! No I/O.

mod fragmenter;
mod segment;
mod segmenter;
#[cfg(test)]
mod tests;
mod timebase;
mod unpacker;

pub use fragmenter::Fragmenter;
pub use segment::{Rung, Segment};
pub use segmenter::{Segmenter, TARGET_SECONDS};
