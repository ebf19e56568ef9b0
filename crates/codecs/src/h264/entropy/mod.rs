//! The syntax elements of slice data, in CAVLC and in CABAC, and what their coding depends on.

pub mod cabac;
pub mod cavlc;
mod context;
mod elements;
pub mod mb_type;
mod residual;

pub use context::{Context, Contexts, Increments};
pub use elements::{ElementReader, ElementWriter, SliceData};
pub use residual::{BLOCKS, Block, Category, walk_residual};
