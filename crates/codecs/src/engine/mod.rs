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
pub use curve::{BitCurve, Curve, POINTS};
pub use description::{Description, Format, FrameId, Kind, Origin, Role, Scan, Size};
pub use effort::{Effort, EffortError};
pub use inheritance::{Inheritance, InheritanceLink};
pub use job::{Encoded, Job, Plan, Reference};
pub use outline::{Dependency, NumberShift, OpenGop, Opening, Outline, OutlinedFrame, Pairing};
pub use parameters::{FrameSets, SetId, SetLedger, SetLevel, Sets};
pub use profile::{EngineProfile, LookAheadReach, Propagation, RateControl, SplicePoint, StepLaw};
pub use references::References;
pub use traits::{CodedFrame, Continuation, Findings, FrameReader, MacroblockCost, ParsedFrame, Undecodable};
pub use unreadable::Unreadable;
