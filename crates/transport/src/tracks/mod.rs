//! Video and sound as RTP tracks of their own, as WebRTC and RTSP carry them. No I/O; times are seconds on any one clock.

mod arrivals;
mod burst_meter;
mod clock;
mod key_requests;
mod pacer;
mod sound_lag;
mod sound_payloads;
mod source_clock;
#[cfg(test)]
mod tests;
mod video_payloads;

pub use arrivals::{Arrival, Arrivals, Cargo};
pub use clock::{MediaClock, SoundClock, Stamp};
pub use key_requests::{KeyRequests, Urgency};
pub use pacer::Pacer;
pub use sound_lag::SoundLag;
pub use sound_payloads::{aac_payloads, mpeg_audio_payloads};
pub use source_clock::{DecodingTimes, SourceClock};
pub use video_payloads::{h264_payloads, hevc_payloads};
