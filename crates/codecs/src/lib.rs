//! Frames, an engine for each codec, and for HEVC as much as it takes to shed pictures. No I/O.
//!
//! The stages of `transrate` decode and recode only through the traits in `engine/`.

pub mod bits;
pub mod dsp;
mod engine;
pub mod h264;
pub mod hevc;
pub mod mpeg2;
pub mod nal;
mod picture;
mod resample;

pub use engine::{
    Author, BitCurve, Canvas, CodedFrame, Colours, Commission, Curve, Dependency, Description, Effort, EffortError,
    Encoded, EngineProfile, Findings, Format, FrameId, FrameReader, Inheritance, InheritanceLink, Job, Kind,
    LookAheadReach, MacroblockOrigin, NumberShift, Opening, Origin, Outline, OutlinedFrame, POINTS, Pairing,
    ParsedFrame, Plan, RateControl, Reference, References, Role, Scan, SetLevel, Sets, Size, SplicePoint, StepLaw,
    Undecodable, Unreadable, UserData,
};
pub use picture::{Chroma, Fit, Frame, FramePool, Geometry, Match, MotionField, Offset, Shift, deinterlace, search};
pub use resample::{Reduction, fitted};
