//! Focal area resolution control: from rectangles to a factor on each macroblock's quantiser step.

mod area;
mod map;
mod set;

pub use area::{Area, MOST_AREAS};
pub use map::{Layout, Map};
pub use set::AreaSet;
