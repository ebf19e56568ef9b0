//! MPEG-1 and MPEG-2 video (ITU-T H.262): syntax, decoder, encoder and kernels. No I/O.

mod access;
mod decode;
pub mod dsp;
mod encode;
mod macroblock;
mod parse;
mod predict;
mod scan;
mod syntax;
mod vlc;

pub use decode::{References, decode};
pub use encode::{Author, Job, Original, encode, least_intra_bits, without_stuffing};
#[cfg(feature = "internals")]
pub use macroblock::Coefficient;
pub use macroblock::{BACKWARD, FORWARD, Macroblock, Motion, Partition, Vector};
pub use parse::{ParsedFrame, parse, sample};
pub use syntax::{CodedFrame, HeaderReader, PictureHeader, Sequence, Splitter, sequence_header};
#[cfg(test)]
pub use {macroblock::Place, syntax::Structure};
