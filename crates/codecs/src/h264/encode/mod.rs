//! The re-encoder: a closed loop that reuses the source's motion. It keeps no state between frames.
//!
//! Parameter sets, slice boundaries, lists, weights and marking stay as they are. Only slice data and the slices' QPs
//! change, so it can start at any picture from the source's references.

mod derive;
mod descent;
mod distortion;
mod draft;
mod frame;
mod inter;
mod intra;
mod macroblock;
mod macroblock_job;
mod motion;
mod original;
mod pair;
mod picture_job;
mod prices;
mod quantise;
mod residual;
mod slice;
mod steps;
mod tuning;
mod verbatim;
mod writer;

pub use derive::derive;
pub use frame::encode_tuned;
pub use tuning::Tuning;
