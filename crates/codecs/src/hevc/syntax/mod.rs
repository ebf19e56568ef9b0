//! Everything above the slice data: NAL units, parameter sets, slice headers and SEI (H.265 7.3).

mod bit_string;
mod nal_header;
mod parameter_sets;
mod pps;
mod reference_sets;
mod scaling_lists;
pub mod sei;
mod set_opening;
mod slice_header;
mod slice_writer;
mod splitter;
mod sps;
mod tiles;
mod vui;
mod weights;

pub use nal_header::{NalHeader, NalKind, unit_type};
pub use parameter_sets::{ParameterSets, Parameters};
pub use reference_sets::ShortTermReference;
pub use scaling_lists::ScalingLists;
pub use set_opening::{SequenceOpening, SetOpening};
pub use slice_header::{SaoFlags, SegmentHeader, SliceHeader};
pub use slice_writer::{NewSlice, SegmentStart, write_segment};
pub use splitter::Splitter;
pub use sps::Sps;
pub use tiles::Tiles;
pub use weights::{Weight, WeightTable};
