//! The stages from packets to packets, written once for any engine. `Cutter`, `Decoder` and `Coder` serve files and live
//! channels alike; `file` chains them for one input, on as many threads as it is given, and `live` runs them on demand
//! for many viewers.

mod attempt;
pub mod browser;
mod coder;
pub mod convert;
mod cutter;
mod decoder;
mod engines;
pub mod file;
mod held;
mod key_interval;
pub mod layered;
pub mod live;
mod order;
pub mod playback;
mod renumbering;
mod source;
mod timing;

pub use coder::{Coded, Coder, Identity};
pub use cutter::Cutter;
pub use decoder::{Decoded, Decoder};
#[cfg(feature = "internals")]
pub use engines::{code_predicted, decode_predicted};
pub use held::Held;
pub use key_interval::KeyInterval;
pub use order::{Order, Passing};
pub use source::{Reading, SourceFrame};
