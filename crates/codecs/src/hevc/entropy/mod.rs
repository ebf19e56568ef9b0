//! What the parser and the writer share of CABAC (H.265 9.3): its contexts, and how each bin chooses one.

pub mod context;
mod keeper;
mod models;
pub mod residual;

pub use keeper::ModelKeeper;
pub use models::Models;
