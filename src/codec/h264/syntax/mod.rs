//! The layers above slice data: NAL units, parameter sets, slice headers and SEI, and where frames begin.

mod kind;
mod matrices;
mod numbering;
mod parameters;
mod pps;
pub mod sei;
mod slice;
mod splitter;
mod sps;
mod vui;

pub use kind::NalKind;
pub use numbering::{Referencing, write_identity, write_marking, write_modifications};
pub use parameters::{ParameterSets, Parameters};
pub use pps::Weighting;
pub use slice::{Modification, Operation, PictureIdentity, SliceHeader, Structure, Weight, Weights};
pub use splitter::Splitter;
pub use sps::{OrderCoding, Planes, Sps};
