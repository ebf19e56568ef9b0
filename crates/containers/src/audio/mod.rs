//! Audio, as far as carrying it takes: the framing of coded audio, and a coding for what MPEG-TS has no place for. No I/O.

pub mod aac;
mod frames;
mod mp2;
mod pcm;
mod reader;
mod stopwatch;

pub use frames::FrameHeader;
pub use mp2::Mp2Encoder;
pub use pcm::{G711Packet, Pcm};
pub use reader::{AudioFrame, Reader};
pub use stopwatch::Stopwatch;
