//! Focal area resolution control: from rectangles to a factor on each macroblock's quantiser step.

mod area;
mod finder;
mod guide;
mod map;
mod motion;
mod script;
mod set;

pub use area::{Area, HIGHEST_LEVEL, MOST_AREAS};
pub use guide::Guide;
pub use map::{Layout, Map};
pub use motion::Motions;
pub use script::Script;
pub use set::AreaSet;
