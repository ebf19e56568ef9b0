//! The stages from packets to packets, written once for any engine. `Cutter`, `Decoder` and `Coder` serve files and live
//! channels alike; `file` chains them for one input, on as many threads as it is given, and `live` runs them on demand
//! for many viewers.

mod attempt;
mod coder;
mod cutter;
mod decoder;
pub mod engines;
mod held;
mod key_interval;
mod order;
mod renumbering;
mod source;
mod timing;

pub use coder::{Coded, Coder, Identity};
pub use cutter::Cutter;
pub use decoder::{Decoded, Decoder};
pub use engines::{code_predicted, decode_predicted};
pub use held::Held;
pub use key_interval::{KeyInterval, continued};
pub use order::{Order, Passing};
pub use renumbering::{Renumbering, shifted};
pub use source::{Reading, SourceFrame};
