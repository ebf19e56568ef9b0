//! RTSP sources (RFC 2326): cameras, and whatever sends MPEG-TS in RTP, SAT>IP tuners included. They are pulled by a
//! `Session`, or come to `serve_publisher`. Either way, a `Reception` takes their packets.
//!
//! Real devices break every rule, so nothing here ends a session for a fault that a player would bear.

mod aac_payload;
mod access_units;
mod announcement;
mod audio;
mod audio_clock;
mod audio_rates;
mod audio_track;
mod camera;
mod challenge;
mod codec_check;
mod connection;
mod control;
mod depacketiser;
mod drift;
mod fallback;
mod g726_payload;
mod habits;
mod keep_alive;
mod message;
#[cfg(test)]
mod odd_cameras;
#[cfg(test)]
mod odd_sound;
mod onvif;
mod payload_types;
mod publisher;
mod reception;
mod record_session;
mod rtp_stream;
mod sdp;
mod session;
mod set_up;
mod sink;
#[cfg(test)]
pub mod tests;
mod track;
mod video_clock;
mod video_track;

pub use fallback::open;
#[cfg(any(test, fuzzing))]
pub use onvif::Metadata;
#[cfg(test)]
pub use onvif::tests::SCENE;
pub use publisher::serve_publisher;
#[cfg(any(test, fuzzing))]
pub use {
    announcement::{Offer, Target, is_named_by},
    camera::Camera,
    challenge::{Answer, Challenge},
    message::{Message, Messages},
    rtp_stream::Delivery,
    sdp::Description,
};

const DEFAULT_PORT: u16 = 554;
const DEFAULT_TLS_PORT: u16 = 322;

/// Of an `rtsp://`, `rtsps://` or `satip://` URL.
pub fn port_of(url: &url::Url) -> u16 {
    url.port().unwrap_or(if url.scheme() == "rtsps" { DEFAULT_TLS_PORT } else { DEFAULT_PORT })
}

/// How the media is to come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    /// TCP first.
    #[default]
    Auto,
    Tcp,
    Udp,
}
