//! A piece of an elementary stream with its times, apart from any container.

use super::pes::Times;

/// What a sample is coded in: its `stream_type` (H.222.0 table 2-34, and ATSC A/52 annex A).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coding(pub u8);

impl Coding {
    pub const MPEG_AUDIO: Self = Self(0x03);
    /// At the lower sampling rates of MPEG-2.
    pub const MPEG2_AUDIO: Self = Self(0x04);
    pub const ADTS: Self = Self(0x0F);
    pub const H264: Self = Self(0x1B);
    pub const HEVC: Self = Self(0x24);
    pub const AC3: Self = Self(0x81);
    pub const EAC3: Self = Self(0x87);

    pub fn is_video(self) -> bool {
        matches!(self.0, 0x01 | 0x02 | 0x10 | 0x1B | 0x24)
    }
}

/// An access unit of video as a byte stream has it, or some whole frames of audio.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    pub coding: Coding,
    /// None where it only goes on with the sample before.
    pub times: Option<Times>,
    /// Decoding can start here.
    pub is_key: bool,
    pub bytes: Vec<u8>,
}
