//! Takes a video tag apart (E.4.3): its header, and its NAL units (ISO/IEC 14496-15).

use super::enhanced::EnhancedPacket;
use super::{
    CODED_FRAMES, H264_CODEC_ID, H264_FOUR_CC, HEVC_FOUR_CC, IS_ENHANCED, KEY_FRAME, Medium, VideoError, read_number,
};
use crate::sample::Coding;
use codecs::nal::{self, Glance};
use codecs::{h264, hevc};

pub const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// Not Adobe's, but what cameras and servers used before Enhanced RTMP.
const HEVC_CODEC_ID: u8 = 12;
/// The `FrameType` of a tag that has no video.
const COMMAND_FRAME: u8 = 5;
/// Enhanced RTMP's coded frames with no composition offset.
pub const UNDELAYED_FRAMES: u8 = 3;
pub const USUAL_LENGTH_BYTES: usize = 4;
/// In one tag. The largest picture has about as many, if each of its slices is to fit a datagram.
pub const MOST_UNITS: usize = 16_384;

pub struct VideoPacket<'a> {
    pub coding: Coding,
    pub packet_type: u8,
    pub is_key: bool,
    pub delay_milliseconds: i32,
    pub payload: &'a [u8],
}

fn codec_name(id: u8) -> String {
    match id {
        2 => "Sorenson H.263 (FLV1)".into(),
        3 | 6 => "Screen Video".into(),
        4 | 5 => "VP6".into(),
        _ => format!("of FLV's codec {id}"),
    }
}

impl<'a> VideoPacket<'a> {
    /// None for a tag with nothing to read.
    pub fn read(body: &'a [u8]) -> Result<Option<Self>, VideoError> {
        let &[first, second, ref rest @ ..] = body else { return Ok(None) };
        let frame_type = first >> 4 & 7;
        if frame_type == COMMAND_FRAME {
            return Ok(None);
        }
        let is_enhanced = first & IS_ENHANCED != 0;
        let (coding, packet_type, mut payload) = if is_enhanced {
            let Some(packet) = EnhancedPacket::read(Medium::Video, body) else { return Ok(None) };
            match packet.codec() {
                H264_FOUR_CC => (Coding::H264, packet.packet_type, packet.payload),
                HEVC_FOUR_CC => (Coding::HEVC, packet.packet_type, packet.payload),
                _ => return Err(VideoError::Codec(packet.codec_name())),
            }
        } else {
            match first & 15 {
                H264_CODEC_ID => (Coding::H264, second, rest),
                HEVC_CODEC_ID => (Coding::HEVC, second, rest),
                other => return Err(VideoError::Codec(codec_name(other))),
            }
        };
        let offset = if !is_enhanced || packet_type == CODED_FRAMES { read_number(&mut payload, 3) } else { Some(0) };
        Ok(offset.map(|offset| Self {
            coding,
            packet_type,
            is_key: frame_type == KEY_FRAME,
            // It has 24 bits, with a sign.
            delay_milliseconds: (offset as i32) << 8 >> 8,
            payload,
        }))
    }
}

pub struct NalUnit<'a> {
    pub glance: Glance,
    /// From its header on.
    pub bytes: &'a [u8],
}

impl<'a> NalUnit<'a> {
    /// Those of a byte stream.
    pub fn all(coding: Coding, stream: &'a [u8]) -> Result<Vec<Self>, VideoError> {
        let glance = if coding == Coding::H264 { h264::glance } else { hevc::glance };
        let units = nal::units(stream).take(MOST_UNITS + 1).map(|unit| &stream[unit.body]);
        let units: Vec<_> = units.map(|bytes| Self { glance: glance(bytes), bytes }).collect();
        if units.len() > MOST_UNITS { Err(VideoError::TooManyUnits) } else { Ok(units) }
    }

    /// Appends it to a byte stream.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(START_CODE);
        out.extend_from_slice(self.bytes);
    }
}

/// What a sequence header says.
pub struct Record {
    /// Of the length before each NAL unit of a frame.
    pub length_bytes: usize,
    /// As a byte stream.
    pub units: Vec<u8>,
}

impl Record {
    /// An `AVCDecoderConfigurationRecord` (5.3.3.1) or an `HEVCDecoderConfigurationRecord` (8.3.3.1). Only the parameter
    /// sets are read, since encoders often have the other fields wrong.
    pub fn read(coding: Coding, mut bytes: &[u8]) -> Option<Self> {
        const H264_PROFILE_BYTES: usize = 4;
        const HEVC_PROFILE_BYTES: usize = 21;
        if is_byte_stream(bytes) {
            return Some(Self { length_bytes: USUAL_LENGTH_BYTES, units: bytes.to_vec() });
        }
        let bytes = &mut bytes;
        bytes.split_off(..if coding == Coding::H264 { H264_PROFILE_BYTES } else { HEVC_PROFILE_BYTES })?;
        let mut record = Self { length_bytes: 1 + (read_number(bytes, 1)? & 3), units: Vec::new() };
        if coding == Coding::H264 {
            let sequence_sets = read_number(bytes, 1)? & 31;
            record.read_units(bytes, sequence_sets)?;
            let picture_sets = read_number(bytes, 1)?;
            record.read_units(bytes, picture_sets)?;
        } else {
            for _ in 0..read_number(bytes, 1)? {
                let _unit_type = read_number(bytes, 1)?;
                let count = read_number(bytes, 2)?;
                record.read_units(bytes, count)?;
            }
        }
        Some(record)
    }

    fn read_units(&mut self, bytes: &mut &[u8], count: usize) -> Option<()> {
        for _ in 0..count {
            let length = read_number(bytes, 2)?;
            self.units.extend(START_CODE.iter().chain(bytes.split_off(..length)?));
        }
        Some(())
    }
}

/// Some cameras send start codes, where lengths should be.
fn is_byte_stream(bytes: &[u8]) -> bool {
    bytes.starts_with(&START_CODE) || bytes.starts_with(&START_CODE[1..])
}

/// The NAL units of a tag, as a byte stream. Some encoders put several behind one length, with start codes between them.
pub fn byte_stream(payload: &[u8], length_bytes: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(payload.len());
    let mut rest = payload;
    while let Some(length) = read_number(&mut rest, length_bytes) {
        let unit = match rest.split_off(..length) {
            Some(unit) => unit,
            None if is_byte_stream(payload) => return payload.to_vec(),
            None => std::mem::take(&mut rest),
        };
        if !unit.is_empty() {
            out.extend(START_CODE);
            out.extend_from_slice(unit);
        }
    }
    out
}
