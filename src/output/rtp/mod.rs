//! Streams in datagrams: MPEG-TS in bare UDP, RTP and RIST, and RTSP's tracks.

mod datagrams;
mod paced_senders;
mod wall_clock;

pub use datagrams::{Datagrams, TrackOutlet, class_of_picture};
pub use wall_clock::WallClock;
