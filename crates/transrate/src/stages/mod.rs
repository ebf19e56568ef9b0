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
mod key_keeping;
mod order;
mod renumbering;
mod source;
mod timing;

pub use coder::Coded;
pub(crate) use coder::{Coder, Identity};
pub(crate) use cutter::Cutter;
pub(crate) use decoder::Decoded;
pub use decoder::Decoder;
pub(crate) use held::Held;
pub(crate) use key_interval::continued;
pub use key_interval::{KeyInterval, KeyIntervalError};
pub(crate) use key_keeping::must_keep_key;
pub(crate) use order::{Order, Passing};
pub(crate) use renumbering::{Renumbering, shifted};
pub use source::{Reading, SourceFrame};
