//! The tags of FLV (Adobe's Video File Format 10.1, annex E, and Veovera's Enhanced RTMP), in which RTMP carries its
//! pictures and its sound.

mod access_units;
mod audio;
mod clock;
mod enhanced;
mod parameter_sets;
mod reader;
#[cfg(test)]
mod tests;
mod video;
mod writer;

pub use clock::TagClock;
pub use reader::{Contents, Reader};
pub use writer::{WriteError, aac_frame, aac_header, video_codec_id, video_frame, video_header};

/// Enhanced RTMP's names of the codecs that can be read.
pub const VIDEO_FOUR_CCS: [&str; 2] = [H264_FOUR_CC, HEVC_FOUR_CC];
pub const AUDIO_FOUR_CCS: [&str; 5] = [AAC_FOUR_CC, MP3_FOUR_CC, AC3_FOUR_CC, EAC3_FOUR_CC, OPUS_FOUR_CC];
const H264_FOUR_CC: &str = "avc1";
pub const HEVC_FOUR_CC: &str = "hvc1";
const AAC_FOUR_CC: &str = "mp4a";
const MP3_FOUR_CC: &str = ".mp3";
const AC3_FOUR_CC: &str = "ac-3";
const EAC3_FOUR_CC: &str = "ec-3";
const OPUS_FOUR_CC: &str = "Opus";

/// A `CodecID` (E.4.3.1), and a `SoundFormat` (E.4.2.1).
const H264_CODEC_ID: u8 = 7;
pub const AAC_FORMAT: u8 = 10;
/// A `FrameType`.
const KEY_FRAME: u8 = 1;
const INTER_FRAME: u8 = 2;
/// The types of packet that H.264, AAC and Enhanced RTMP share.
const SEQUENCE_HEADER: u8 = 0;
const CODED_FRAMES: u8 = 1;
/// In a video tag's first byte, it says that the header is Enhanced RTMP's.
const IS_ENHANCED: u8 = 0x80;

/// A tag states its length in 24 bits.
pub const LONGEST_BODY: usize = 0xFF_FFFF;
pub const TICKS_PER_MILLISECOND: i64 = 90;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Video,
    Audio,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    pub medium: Medium,
    /// When it is decoded. It wraps.
    pub milliseconds: u32,
    pub body: Vec<u8>,
}

/// Why a stream's video cannot be read, which ends the stream.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VideoError {
    #[error("the publisher's video is {0}; set it to H.264 or HEVC")]
    Codec(String),
    #[error("the sequence header of the publisher's video is damaged")]
    SequenceHeader,
    #[error("the publisher's video has more than {} KiB of headers before a picture", parameter_sets::MOST_HEADER_BYTES >> 10)]
    TooManyHeaders,
    #[error("a picture of the publisher's has more than {} NAL units", video::MOST_UNITS)]
    TooManyUnits,
}

/// Why a stream's sound is left out. The pictures go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SoundError {
    #[error("the publisher's sound is {0}, which is left out; set it to AAC")]
    Codec(String),
    #[error("the publisher's AAC has a profile or a layout of channels that MPEG-TS cannot state, and is left out")]
    AacConfig,
    #[error("the publisher's AAC has no sequence header, and is left out")]
    NoSequenceHeader,
    #[error("the publisher's sound comes in pieces of more than {} KiB, which are left out", audio::LONGEST_TAG >> 10)]
    TooLarge,
}

/// Of so many bytes, the high one first.
fn read_number(bytes: &mut &[u8], length: usize) -> Option<usize> {
    Some(bytes.split_off(..length)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
}
