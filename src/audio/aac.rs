//! AAC's configuration, and the framings that state it (ISO/IEC 14496-3).

use crate::video::bits::{BitReader, BitWriter};

/// By `samplingFrequencyIndex` (table 1.18).
pub const SAMPLE_RATES: [u32; 13] =
    [96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350];
pub const FRAME_SAMPLES: u32 = 1024;
const ADTS_HEADER: usize = 7;
/// `aac_frame_length` has 13 bits.
const LONGEST_ADTS: usize = 8191;
/// Audio object types (table 1.1).
const LOW_COMPLEXITY: u32 = 2;
const SBR: u32 = 5;
const PARAMETRIC_STEREO: u32 = 29;

/// Of the core coder. Decoders find SBR and parametric stereo by themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    pub object_type: u32,
    pub rate_index: u32,
    pub channels: u32,
}

fn rate_index(rate: u32) -> Option<u32> {
    SAMPLE_RATES.iter().position(|&known| known == rate).map(|index| index as u32)
}

fn read_rate_index(bits: &mut BitReader) -> Option<u32> {
    match bits.read(4) {
        15 => rate_index(bits.read(24)),
        index => ((index as usize) < SAMPLE_RATES.len()).then_some(index),
    }
}

impl Config {
    /// For a source that states nothing better.
    pub fn low_complexity(rate: u32, channels: u32) -> Option<Self> {
        Some(Self { object_type: LOW_COMPLEXITY, rate_index: rate_index(rate)?, channels: channels.clamp(1, 6) })
    }

    /// From an `AudioSpecificConfig` (1.6.2.1). None if ADTS cannot state it.
    pub fn read(bits: &mut BitReader) -> Option<Self> {
        let mut object_type = bits.read(5);
        let rate_index = read_rate_index(bits)?;
        let channels = bits.read(4);
        if matches!(object_type, SBR | PARAMETRIC_STEREO) {
            let _extended_rate = read_rate_index(bits)?;
            object_type = bits.read(5);
        }
        let fits = (1..=4).contains(&object_type) && (1..=7).contains(&channels) && !bits.overran();
        fits.then_some(Self { object_type, rate_index, channels })
    }

    /// From LATM's `StreamMuxConfig` (1.7.3), of version 0 and with one stream.
    pub fn read_mux_config(bits: &mut BitReader) -> Option<Self> {
        let is_later_version = bits.flag();
        let _has_same_framing = bits.flag();
        let _sub_frames = bits.read(6);
        let further_programmes_and_layers = bits.read(7);
        if is_later_version || further_programmes_and_layers > 0 { None } else { Self::read(bits) }
    }

    /// A raw frame behind an ADTS header (1.A.2.2). None if it is too long for one.
    pub fn adts(self, frame: &[u8]) -> Option<Vec<u8>> {
        let length = Some(ADTS_HEADER + frame.len()).filter(|&length| length <= LONGEST_ADTS)?;
        let mut bits = BitWriter::with_capacity(length);
        // The sync word, MPEG-4, and no CRC.
        bits.put(0xFFF1, 16);
        bits.put(self.object_type - 1, 2);
        bits.put(self.rate_index, 4);
        bits.put(self.channels, 4);
        bits.put(0, 4);
        bits.put(length as u32, 13);
        // A variable rate, and one block.
        bits.put(0x7FF, 11);
        bits.put(0, 2);
        Some([&bits.finish()[..], frame].concat())
    }
}
