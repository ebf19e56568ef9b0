//! What all codecs share: frames of samples, bit I/O, the description of a coded frame, and the interface of an engine.
//! It uses no other module, and does no I/O.

mod author;
pub mod bits;
mod chroma;
mod curve;
mod deinterlace;
mod description;
mod effort;
mod engine;
mod frame;
mod inheritance;
mod job;
mod motion;
mod outline;
mod parameters;
mod references;
mod resample;
mod search;
pub mod simd;
mod unreadable;

pub use author::{Author, Canvas, Colours, Commission, Lineage, UserData};
pub use chroma::Chroma;
pub use curve::{BitCurve, Curve, POINTS};
pub use deinterlace::deinterlace;
pub use description::{Description, Format, FrameId, Kind, Origin, Role, Scan, Size};
pub use effort::Effort;
pub use engine::{CodedFrame, Continuation, Findings, FrameReader, MacroblockCost, ParsedFrame, Undecodable};
pub use frame::{Frame, FramePool, Geometry};
pub use inheritance::{Inheritance, Link};
pub use job::{Encoded, Job, Plan, Reference};
pub use motion::{MotionField, Shift};
pub use outline::{Dependency, NumberShift, OpenGop, Opening, Outline, OutlinedFrame, Pairing};
pub use parameters::{FrameSets, SetId, SetLedger, SetLevel, Sets};
pub use references::References;
pub use resample::{Reduction, fitted};
pub use search::{Fit, Match, Offset, search};
pub use unreadable::Unreadable;
