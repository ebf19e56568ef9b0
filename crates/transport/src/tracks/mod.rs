//! Video and sound as RTP tracks of their own, as WebRTC carries them. No I/O; times are seconds on any one clock.

mod arrivals;
mod burst_meter;
mod clock;
mod h264;
mod key_requests;
mod pacer;
mod sound_lag;
#[cfg(test)]
mod tests;

pub use arrivals::{Arrival, Arrivals, Cargo};
pub use clock::{MediaClock, SoundClock, Stamp};
pub use h264::h264_payloads;
pub use key_requests::{KeyRequests, Urgency};
pub use pacer::Pacer;
pub use sound_lag::SoundLag;
