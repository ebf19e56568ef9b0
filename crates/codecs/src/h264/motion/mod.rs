//! Motion that a stream leaves unsaid: predicted vectors, and those of skipped and direct macroblocks.
//! The parser and the encoder derive them alike, each from its own pictures.

mod direct;
mod field;
mod predict;

pub use direct::Direct;
pub use field::{FrameMotion, PictureMotion};
pub use predict::Surroundings;
