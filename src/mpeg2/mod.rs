//! MPEG-1 and MPEG-2 video (ITU-T H.262): syntax, decoder, encoder and kernels. No I/O.

mod bits;
mod decode;
pub mod dsp;
mod encode;
mod frame;
mod macroblock;
mod parse;
mod predict;
mod scan;
mod syntax;
mod vlc;

pub use decode::{References, decode};
pub use encode::{Author, Effort, Encoded, Job, Original, Plan, encode, least_intra_bits, without_stuffing};
pub use frame::{Frame, FramePool};
#[cfg(feature = "internals")]
pub use macroblock::Coefficient;
pub use macroblock::{BACKWARD, FORWARD, Macroblock, Motion, Partition, Vector};
pub use parse::{ParsedFrame, parse, sample};
pub use syntax::{
    Chroma, CodedFrame, HeaderReader, Kind, PictureHeader, Sequence, Splitter, Unreadable, sequence_header,
};
#[cfg(test)]
pub use {macroblock::Place, syntax::Structure};
