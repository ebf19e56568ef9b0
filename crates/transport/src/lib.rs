//! What happens between a sender and a receiver: congestion control, budgets, RTP with its repairs, RTMP, and the layered link.
//!
//! Nothing here opens a socket or reads a clock. Datagrams and the time are passed in.

pub mod budget;
pub mod control;
pub mod layered;
mod repairs;
pub mod rtmp;
pub mod rtp;
pub mod srt;
pub mod tracks;
mod windowed_minimum;

pub use repairs::Repairs;
