//! Writes the bodies of tags: H.264 and AAC as FLV has them, and HEVC as Enhanced RTMP does.

use super::{
    AAC_FORMAT, CODED_FRAMES, H264_CODEC_ID, HEVC_FOUR_CC, INTER_FRAME, IS_ENHANCED, KEY_FRAME, LONGEST_BODY,
    SEQUENCE_HEADER,
};
use crate::audio::aac;
use crate::mp4::VideoSetup;
use crate::programme::Codec;

/// The first byte of every tag of AAC says 44 kHz, 16 bits and stereo, whatever the truth (E.4.2.1).
const AAC_TAG: u8 = AAC_FORMAT << 4 | 0x0F;

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error("the video's parameter sets make no sequence header")]
    SequenceHeader,
    #[error("a picture is past RTMP's limit of 16 MiB")]
    TooLarge,
}

/// As `onMetaData` states it.
pub fn video_codec_id(codec: Codec) -> u32 {
    let four_cc = HEVC_FOUR_CC.bytes().fold(0, |id, byte| id << 8 | u32::from(byte));
    if codec == Codec::Hevc { four_cc } else { H264_CODEC_ID.into() }
}

pub fn video_header(setup: &VideoSetup) -> Result<Vec<u8>, WriteError> {
    let record = setup.configuration_record().map_err(|_| WriteError::SequenceHeader)?;
    Ok(match setup.codec {
        Codec::Hevc => [&[IS_ENHANCED | KEY_FRAME << 4 | SEQUENCE_HEADER], HEVC_FOUR_CC.as_bytes(), &record].concat(),
        _ => [&[KEY_FRAME << 4 | H264_CODEC_ID, SEQUENCE_HEADER, 0, 0, 0][..], &record].concat(),
    })
}

/// `units` has each NAL unit behind a length of four bytes. The delay is from its decoding to its showing.
pub fn video_frame(codec: Codec, is_key: bool, delay_milliseconds: i32, units: &[u8]) -> Result<Vec<u8>, WriteError> {
    let frame_type = if is_key { KEY_FRAME } else { INTER_FRAME } << 4;
    let offset = &delay_milliseconds.to_be_bytes()[1..];
    let body = match codec {
        Codec::Hevc => [&[IS_ENHANCED | frame_type | CODED_FRAMES], HEVC_FOUR_CC.as_bytes(), offset, units].concat(),
        _ => [&[frame_type | H264_CODEC_ID, CODED_FRAMES], offset, units].concat(),
    };
    if body.len() > LONGEST_BODY { Err(WriteError::TooLarge) } else { Ok(body) }
}

/// With an `AudioSpecificConfig` (ISO/IEC 14496-3 1.6.2.1).
pub fn aac_header(config: aac::Config) -> Vec<u8> {
    let [.., high, low] = (config.object_type << 11 | config.rate_index << 7 | config.channels << 3).to_be_bytes();
    vec![AAC_TAG, SEQUENCE_HEADER, high, low]
}

pub fn aac_frame(raw: &[u8]) -> Vec<u8> {
    [&[AAC_TAG, CODED_FRAMES], raw].concat()
}
