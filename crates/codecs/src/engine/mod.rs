//! The interface of an engine: the traits by which the stages know a codec, and the types that pass through them.

mod author;
mod curve;
mod description;
mod effort;
mod inheritance;
mod job;
mod outline;
mod parameters;
mod profile;
mod references;
mod traits;
mod unreadable;

pub use author::{Author, Canvas, Colours, Commission, MacroblockOrigin, UserData};
pub use curve::{BitCurve, Curve, POINTS, Survival, rough_log2};
pub use description::{ColourSpace, Description, Format, FrameId, Kind, Origin, Role, Scan, Size, Transfer};
pub use effort::{Effort, EffortError};
pub use inheritance::{Inheritance, InheritanceLink};
pub use job::{Encoded, Job, Plan, Reference};
pub use outline::{Dependency, NumberShift, OpenGop, Opening, Outline, OutlinedFrame, Pairing};
pub use parameters::{FrameParameters, FrameSets, SetId, SetLedger, SetLevel, Sets};
pub use profile::{EngineProfile, LookAheadReach, Propagation, RateControl, SplicePoint, StepLaw};
pub use references::References;
pub use traits::{CodedFrame, Continuation, Findings, FrameReader, MacroblockCost, ParsedFrame, Undecodable};
pub use unreadable::Unreadable;
