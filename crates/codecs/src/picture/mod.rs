//! Decoded pictures, and what is done to them in any codec: deinterlacing and motion search.

mod chroma;
mod deinterlace;
mod frame;
mod motion;
mod sample;
mod search;

pub use chroma::Chroma;
pub use deinterlace::deinterlace;
pub use frame::{Frame, FramePool, Geometry};
pub use motion::{MotionField, Shift};
pub use sample::{Depth, Sample};
pub use search::{Fit, Match, Offset, search};
