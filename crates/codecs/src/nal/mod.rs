//! What H.264 and HEVC have in common: NAL units, their codes and messages, and edits to a run of them.

mod edit;
mod framing;
mod glance;
pub mod golomb;
pub mod sei;

pub use edit::Edit;
pub use framing::{Nal, data_bits, escape, find_start_code, unescape, units, with_zero_byte};
pub use glance::Glance;
