//! Focal area resolution control: from rectangles to a factor on each macroblock's quantiser step.

mod area;
mod map;

pub use area::{Area, MOST_AREAS};
pub use map::{Layout, Map};
