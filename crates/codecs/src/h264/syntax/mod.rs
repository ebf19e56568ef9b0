//! The layers above slice data: NAL units, parameter sets, slice headers and SEI, and where frames begin.

mod kind;
mod matrices;
mod numbering;
mod parameters;
mod pps;
mod predicted;
pub mod sei;
mod slice;
mod splitter;
mod sps;
mod vui;

pub use kind::NalKind;
pub use numbering::Referencing;
pub use parameters::{ParameterSets, Parameters};
pub use pps::Weighting;
pub use predicted::PredictedHeader;
pub use slice::{Deblocking, Modification, Operation, PictureIdentity, SliceHeader, Structure, Weight, Weights};
pub use splitter::Splitter;
pub use sps::{OrderCoding, Planes, Sps};
