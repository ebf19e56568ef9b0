//! MPEG-1 and MPEG-2 video (ITU-T H.262): syntax, decoder, encoder and kernels. No I/O.

mod access;
mod author;
mod coefficient;
mod continuation;
mod decode;
pub mod dsp;
mod encode;
mod engine;
mod engine_profile;
mod forecast;
mod inheritance;
mod macroblock;
mod parse;
mod predict;
mod scan;
mod summary;
mod syntax;
mod vlc;

pub use author::SequenceAuthor;
pub use coefficient::Coefficient;
pub use encode::Author;
pub use engine::Reader;
pub use engine_profile::ENGINE_PROFILE;
pub use macroblock::{Macroblock, Motion, Partition, Place, Vector};
pub use syntax::{PictureHeader, Sequence, Structure, sequence_header};
pub use vlc::codes::{BACKWARD, FORWARD};
