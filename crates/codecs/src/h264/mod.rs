//! H.264 video (ITU-T H.264): syntax, decoder, encoder and kernels, for 8-bit 4:2:0 in the Baseline, Main and High
//! profiles. No I/O.

mod author;
mod coded;
mod contents;
mod continuation;
mod decode;
mod dpb;
pub mod dsp;
mod encode;
mod engine;
mod engine_profile;
mod entropy;
mod forecast;
mod gaps;
mod glance;
mod headers;
mod inheritance;
mod macroblock;
mod motion;
mod neighbours;
mod parse;
mod renumber;
mod scaling;
mod scan;
mod shift;
mod skipped;
mod syntax;

pub use author::{
    Author, BaseAuthor, BaseDecoder, BasePicture, authored_profile, code_predicted, decode_predicted, highest_rate,
};
pub use engine::Reader;
pub use engine_profile::ENGINE_PROFILE;
pub use glance::glance;
pub use renumber::Renumberer;
