//! The binary arithmetic code of CABAC, which H.264 and HEVC share. Clauses and tables are those of H.264.

mod decoder;
mod encoder;
mod model;

pub use decoder::Decoder;
pub use encoder::Encoder;
pub use model::Model;
