//! HEVC video (ITU-T H.265): syntax, decoder, encoder and kernels, for the Main and Main 10 profiles. No I/O.
//!
//! `headers` reads an access unit as far as its slice data, and `parse` reads that into the lists of a `picture`. `decode`
//! makes samples of those, `encode` makes other lists for fewer bits, and `write` makes bits of them again.

mod author;
mod coded;
mod contents;
mod continuation;
mod decode;
mod derive;
mod dpb;
pub mod dsp;
mod encode;
mod engine;
mod engine_profile;
mod entropy;
mod forecast;
mod glance;
mod headers;
mod inheritance;
mod outline;
mod parse;
mod picture;
mod proposal;
mod scan;
mod shift;
mod syntax;
mod transform_tree;
mod write;

pub use author::{Author, highest_rate};
pub use engine::Reader;
pub use glance::glance;
