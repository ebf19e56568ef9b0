//! Recodes a picture in a closed loop. It starts from the source's tree, modes and vectors, predicts from the viewer's
//! references, and chooses by rate and distortion what to keep, what to join and what to send of the difference.
//!
//! Every cost here is in bits: those that are sent, and the squared error at its worth.

mod cells;
mod ctb;
mod draft;
mod frame;
mod inter_residual;
mod intra;
mod join;
mod lazy_frame;
mod motion_search;
mod node;
mod picture;
mod prediction;
mod quadtree;
mod quantise;
mod sao;
mod site;
mod tuning;
mod unit;
mod verbatim;

pub use frame::encode;
pub use tuning::Tuning;
