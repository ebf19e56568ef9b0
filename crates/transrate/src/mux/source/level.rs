//! What a video stream's level says of its decoder's buffers (H.222.0 2.4.2.4, 2.14.3 and 2.17.2).

use crate::live::Unit;
use crate::mux::schedule::{Carriage, Class};
use containers::{Bitrate, Codec};

/// Parameter sets come within so many bytes of a frame's start.
const HEADER_BYTES: usize = 4096;
/// The buffers of MPEG-2's Main and High levels (H.262 table 8-14).
const MAIN_LEVEL_BUFFER_BITS: f64 = 1_835_008.0;
const HIGH_LEVEL_BUFFER_BITS: f64 = 9_781_248.0;
const MAIN_LEVEL_LINES: usize = 576;
/// A source that breaks its level's rate is taken to need this much over its mean, and to send a picture in this time.
const OVER_MEAN: f64 = 1.15;
const PICTURE_SECONDS: f64 = 0.3;
/// Its buffer is taken to hold so many of its largest pictures.
const PICTURES_HELD: f64 = 1.5;

/// The highest rate of the level that a frame's headers state, in the lowest profile and tier.
fn level_rate(codec: Codec, frame: &[u8]) -> Option<Bitrate> {
    let headers = &frame[..frame.len().min(HEADER_BYTES)];
    let mut units = memchr::memmem::find_iter(headers, &[0, 0, 1]).map(|at| &headers[at + 3..]);
    let kilobits = units.find_map(|unit| match (codec, unit) {
        (Codec::Mpeg, &[0xB5, first @ 0x10..=0x1F, second, ..]) => Some(mpeg2_kilobits(first << 4 | second >> 4)),
        (Codec::H264, &[header, _, _, level, ..]) if header & 0x1F == 7 => Some(h264_kilobits(level)),
        (Codec::Hevc, [0x42, 1, sps @ ..]) => hevc_level(sps).map(hevc_kilobits),
        _ => None,
    })?;
    Some(Bitrate(1e3 * f64::from(kilobits)))
}

/// By `profile_and_level_indication` (H.262 table 8-13).
fn mpeg2_kilobits(indication: u8) -> u32 {
    match (indication, indication & 15) {
        (0x85, _) => 50_000,
        (0x82, _) => 300_000,
        (_, 10) => 4000,
        (_, 6) => 60_000,
        (_, 4) => 80_000,
        _ => 15_000,
    }
}

/// H.264 table A-1, with the factor for a byte stream.
fn h264_kilobits(level_idc: u8) -> u32 {
    let for_slices = match level_idc {
        ..=10 => 64,
        11 => 192,
        12 => 384,
        13 => 768,
        14..=20 => 2000,
        21..=22 => 4000,
        23..=30 => 10_000,
        31 => 14_000,
        32..=40 => 20_000,
        41..=42 => 50_000,
        43..=50 => 135_000,
        _ => 240_000,
    };
    for_slices * 6 / 5
}

/// `general_level_idc` is an SPS's thirteenth byte, once emulation prevention is taken out (H.265 7.3.3).
fn hevc_level(sps: &[u8]) -> Option<u8> {
    let is_escape = |at: usize| sps[..=at].ends_with(&[0, 0, 3]);
    (0..sps.len()).filter(|&at| !is_escape(at)).nth(12).map(|at| sps[at])
}

/// H.265 table A.9, with the factor for a byte stream.
fn hevc_kilobits(level_idc: u8) -> u32 {
    let for_slices = match level_idc {
        ..=30 => 128,
        31..=60 => 1500,
        61..=63 => 3000,
        64..=90 => 6000,
        91..=93 => 10_000,
        94..=120 => 12_000,
        121..=123 => 20_000,
        124..=150 => 25_000,
        151..=153 => 40_000,
        _ => 60_000,
    };
    for_slices * 11 / 10
}

/// An encoder that keeps to no buffer states a token one, or too low a level. Its pictures show what its decoders must bear.
#[derive(Default)]
pub struct DecoderLimits {
    level_rate: Option<Bitrate>,
    stated_buffer_bits: Option<f64>,
    needed_rate: Bitrate,
    needed_buffer_bits: f64,
}

impl DecoderLimits {
    /// `source` is the stream's rate lately.
    pub fn note(&mut self, unit: &Unit, source: Bitrate) {
        let Some(picture) = &unit.picture else { return };
        let bits = 8.0 * picture.frame.bytes.len() as f64;
        if unit.entry.is_some() {
            self.level_rate = level_rate(picture.frame.codec, &picture.frame.bytes).or(self.level_rate);
        }
        self.needed_rate.0 = self.needed_rate.0.max(OVER_MEAN * source.0).max(bits / PICTURE_SECONDS);
        let Some(format) = unit.description().map(|description| description.format) else { return };
        self.stated_buffer_bits = Some(format.buffer_bits.into());
        if bits > self.buffer_bits() {
            let of_level =
                if format.height > MAIN_LEVEL_LINES { HIGH_LEVEL_BUFFER_BITS } else { MAIN_LEVEL_BUFFER_BITS };
            self.needed_buffer_bits = of_level.max(PICTURES_HELD * bits);
        }
    }

    pub fn buffer_bits(&self) -> f64 {
        self.stated_buffer_bits.map_or(f64::INFINITY, |stated| stated.max(self.needed_buffer_bits))
    }

    /// The transport buffer would take a fifth more, but the small one after it empties only at this rate.
    pub fn leak(&self) -> Bitrate {
        let of_level = self.level_rate.map_or(1e3 * f64::from(mpeg2_kilobits(0)), |rate| rate.0);
        Bitrate(of_level.max(self.needed_rate.0))
    }

    pub fn carriage(&self) -> Carriage {
        Carriage { class: Class::Pictures, leak: self.leak(), buffer_bytes: (self.buffer_bits() / 8.0) as usize }
    }
}
