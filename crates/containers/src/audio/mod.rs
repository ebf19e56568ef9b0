//! Audio, as far as carrying it takes: the framing of coded audio, and a coding for what MPEG-TS has no place for. No I/O.

pub mod aac;
mod frames;
mod g726;
mod mp2;
mod opus;
mod opus_reader;
mod pcm;
mod reader;
mod stopwatch;

pub use frames::FrameHeader;
pub use g726::{BitOrder, G726Coder, G726Decoder, G726Rate};
pub use mp2::Mp2Encoder;
pub use opus::OpusDecoder;
pub use opus_reader::{OpusReader, TimedOpus};
pub use pcm::{G711Packet, Pcm};
pub use reader::{AudioFrame, Reader};
pub use stopwatch::Stopwatch;
