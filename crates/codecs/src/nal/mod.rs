//! What H.264 and HEVC have in common: NAL units, their codes and messages, and edits to a run of them.

mod edit;
mod framing;
mod glance;
pub mod golomb;
pub mod sei;

pub(crate) use edit::Edit;
pub use framing::{Nal, escape, find_start_code, units, with_zero_byte};
pub(crate) use framing::{data_bits, unescape};
pub use glance::Glance;
