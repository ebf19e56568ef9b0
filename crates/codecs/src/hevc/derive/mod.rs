//! What the parser and the encoder must derive alike from a block's neighbours: motion, intra modes and QPs.

mod intra_modes;
mod merge;
mod predictors;
mod qp;

pub use intra_modes::{chroma_mode, chroma_mode_code, neighbour_modes, probable_modes, probable_modes_of};
pub use merge::Part;
pub use predictors::MotionContext;
pub use qp::{QpPredictor, chroma_qp, quantiser_step};
