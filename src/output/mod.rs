//! The ways in which a viewer's stream leaves the node, with a folder for each protocol.

pub mod clip;
mod h264;
pub mod hls;
pub mod layered;
pub mod mp4;
mod outlets;
pub mod push;
mod reauthoring;
mod retimer;
mod rtmp;
pub mod rtp;
pub mod rtsp;
pub mod srt;
pub mod stream;
pub mod tcp;
#[cfg(test)]
mod tests;
pub mod webrtc;
mod websocket;
