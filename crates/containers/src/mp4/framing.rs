//! Turns a track's samples into what a transport stream carries.

use crate::audio::aac;
use crate::sample::Coding;
use codecs::bits::BitReader;
use mp4_atom::{Avcc, Codec, Hvcc};

const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// Values of `objectTypeIndication` (ISO/IEC 14496-1).
const MPEG2_AUDIO_OBJECT: u8 = 0x69;
const MPEG1_AUDIO_OBJECT: u8 = 0x6B;
/// Access unit delimiters that allow any type of picture.
const H264_DELIMITER: &[u8] = &[0x09, 0xF0];
const HEVC_DELIMITER: &[u8] = &[0x46, 0x01, 0x50];

/// What a track's samples need in order to stand in a transport stream.
pub enum Framing {
    /// NAL units with lengths of so many bytes, and the parameter sets as a byte stream has them.
    Nal {
        length_size: usize,
        sets: Vec<u8>,
    },
    Aac(aac::Config),
    Whole,
}

fn byte_stream<'a>(units: impl Iterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    units.flat_map(|unit| START_CODE.iter().chain(unit)).copied().collect()
}

impl Framing {
    pub fn of(codec: &Codec) -> Option<(Coding, Self)> {
        let h264 = |avcc: &Avcc| {
            let sets = byte_stream(avcc.sequence_parameter_sets.iter().chain(&avcc.picture_parameter_sets));
            (Coding::H264, Self::Nal { length_size: avcc.length_size.into(), sets })
        };
        let hevc = |hvcc: &Hvcc| {
            let sets = byte_stream(hvcc.arrays.iter().flat_map(|array| &array.nalus));
            (Coding::HEVC, Self::Nal { length_size: usize::from(hvcc.length_size_minus_one) + 1, sets })
        };
        Some(match codec {
            Codec::Avc1(entry) => h264(&entry.avcc),
            Codec::Avc3(entry) => h264(&entry.avcc),
            Codec::Hev1(entry) => hevc(&entry.hvcc),
            Codec::Hvc1(entry) => hevc(&entry.hvcc),
            Codec::Ac3(_) => (Coding::AC3, Self::Whole),
            Codec::Eac3(_) => (Coding::EAC3, Self::Whole),
            Codec::Mp3(_) => (Coding::MPEG_AUDIO, Self::Whole),
            Codec::Mp4a(entry) => {
                let config = &entry.esds.es_desc.dec_config;
                match config.object_type_indication {
                    MPEG2_AUDIO_OBJECT | MPEG1_AUDIO_OBJECT => (Coding::MPEG_AUDIO, Self::Whole),
                    _ => (
                        Coding::ADTS,
                        Self::Aac(aac::Config::read(&mut BitReader::new(&config.dec_specific.as_ref()?.raw))?),
                    ),
                }
            }
            _ => return None,
        })
    }

    pub fn frame(&self, coding: Coding, mut bytes: &[u8], is_key: bool) -> Option<Vec<u8>> {
        let (length_size, sets) = match self {
            Self::Whole => return Some(bytes.to_vec()),
            Self::Aac(config) => return config.adts(bytes),
            Self::Nal { length_size, sets } => ((*length_size).clamp(1, 4), sets),
        };
        // A transport stream wants each access unit to begin with a delimiter (H.222.0 2.14.1 and 2.17.1).
        let delimiter = if coding == Coding::H264 { H264_DELIMITER } else { HEVC_DELIMITER };
        let mut out = [&START_CODE[..], delimiter, if is_key { sets } else { &[] }].concat();
        while let Some(length) = bytes.split_off(..length_size) {
            let length = length.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
            let unit = bytes.split_off(..length.min(bytes.len()))?;
            if unit.first().is_some_and(|&header| header != delimiter[0]) {
                out.extend(START_CODE);
                out.extend_from_slice(unit);
            }
        }
        Some(out)
    }
}
