//! Audio, as far as carrying it takes: the framing of coded audio, and a coding for what MPEG-TS has no place for. No I/O.

pub mod aac;
mod frames;
mod mp2;
mod pcm;

pub use frames::FrameHeader;
pub use mp2::Mp2Encoder;
pub use pcm::Pcm;
