//! RTSP sources (RFC 2326): cameras, and whatever sends MPEG-TS in RTP, SAT>IP tuners included.
//!
//! Real devices break every rule, so nothing here ends a session for a fault that a player would bear.

mod access_units;
mod audio;
mod audio_clock;
mod camera;
mod control;
mod depacketiser;
mod drift;
mod fallback;
mod message;
mod onvif;
mod publisher;
mod sdp;
mod session;
mod set_up;
mod sink;
#[cfg(test)]
pub mod tests;
mod track;
mod video_clock;

#[cfg(any(test, fuzzing))]
pub use camera::Camera;
pub use fallback::open;
#[cfg(any(test, fuzzing))]
pub use message::{Message, Messages};
#[cfg(any(test, fuzzing))]
pub use onvif::Metadata;
#[cfg(test)]
pub use onvif::tests::SCENE;
pub use publisher::serve_publisher;
#[cfg(any(test, fuzzing))]
pub use sdp::Description;

pub const DEFAULT_PORT: u16 = 554;

/// How the media is to come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    /// TCP first.
    #[default]
    Auto,
    Tcp,
    Udp,
}
