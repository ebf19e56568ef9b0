//! Context-adaptive variable-length coding (H.264 9.2), and the Exp-Golomb codes that go with it.

mod lookup;
mod reader;
mod tables;
mod writer;

pub use reader::CavlcReader;
pub use writer::CavlcWriter;
