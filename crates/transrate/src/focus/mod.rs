//! Focal area resolution control: from rectangles to a factor on each macroblock's quantiser step.

mod area;
mod detection;
mod finder;
mod guide;
mod map;
mod motion;
mod recorded;
mod script;
mod set;
mod tracker;

pub use area::{Area, AreaError, HIGHEST_LEVEL, MOST_AREAS, ParseAreaError};
pub use detection::{Bounds, DETECTED_LEVEL, Detection, LabelError, Labels, ObjectId, Sighting};
pub use guide::Guide;
pub use map::{DisplayWindow, Layout, Map, Span};
pub use motion::Motions;
pub(crate) use recorded::RecordedFocus;
pub use recorded::SeenArea;
pub use script::{Script, ScriptError};
pub use set::{AreaSet, AreaSetError};
pub use tracker::Tracker;
