//! Frames, and an engine for each codec. No I/O.
//!
//! The stages of `transrate` decode and recode only through the traits in `engine/`.

pub mod bits;
mod cabac;
pub mod dsp;
mod engine;
pub mod h264;
pub mod hevc;
pub mod mpeg2;
pub mod nal;
mod picture;
mod resample;
mod tone_map;

pub use engine::{
    Author, BitCurve, Canvas, CodedFrame, ColourSpace, Colours, Commission, Curve, Dependency, Description, Effort,
    EffortError, Encoded, EngineProfile, Findings, Format, FrameId, FrameReader, Inheritance, InheritanceLink, Job,
    Kind, LookAheadReach, MacroblockOrigin, NumberShift, Opening, Origin, Outline, OutlinedFrame, POINTS, Pairing,
    ParsedFrame, Plan, RateControl, Reference, References, Role, Scan, SetLevel, Sets, Size, SplicePoint, StepLaw,
    Transfer, Undecodable, Unreadable, UserData,
};
pub use picture::{
    Chroma, Depth, Fit, Frame, FramePool, Geometry, Match, MotionField, Offset, Sample, Shift, deinterlace, search,
};
pub use resample::{Reduction, fitted};
pub use tone_map::{mapped_to_sdr, to_sdr};
