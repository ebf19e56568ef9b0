//! Context-adaptive binary arithmetic coding (H.264 9.3).

pub mod contexts;
mod model;
mod reader;
mod tables;
mod writer;

pub use model::Models;
pub use reader::CabacReader;
pub use writer::CabacWriter;
