//! H.264 video (ITU-T H.264): syntax, decoder, encoder and kernels, for 8-bit 4:2:0 in the Baseline, Main and High
//! profiles. No I/O.

pub mod coded;
mod contents;
pub mod decode;
mod dpb;
pub mod dsp;
mod entropy;
pub mod headers;
mod macroblock;
pub mod motion;
mod neighbours;
pub mod parse;
mod scaling;
mod scan;
pub mod syntax;
