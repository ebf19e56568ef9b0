//! What H.264 and HEVC have in common: NAL units, their codes and messages, and edits to a run of them.

mod edit;
mod framing;
mod glance;
pub mod golomb;
mod openings;
mod recovery;
pub mod sei;

pub(crate) use edit::Edit;
pub(crate) use framing::data_bits;
pub use framing::{Nal, escape, find_start_code, unescape, units, with_zero_byte};
pub use glance::Glance;
pub(crate) use openings::Openings;
pub(crate) use recovery::{Recovery, RecoveryTracker};
