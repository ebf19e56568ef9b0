//! Focal area resolution control: from rectangles to a factor on each macroblock's quantiser step.

mod area;
mod detection;
mod finder;
mod guide;
mod map;
mod motion;
mod script;
mod set;
mod tracker;

pub use area::{Area, HIGHEST_LEVEL, MOST_AREAS};
pub use detection::{Bounds, DETECTED_LEVEL, Detection, Labels, ObjectId, Sighting};
pub use guide::Guide;
pub use map::{Layout, Map};
pub use motion::Motions;
pub use script::Script;
pub use set::AreaSet;
pub use tracker::Tracker;
