//! What HLS and MP4 need to know of a frame of H.264, or of HEVC.

use codecs::nal::{self, Glance, sei};
use codecs::{Opening, Outline, h264, hevc};
use containers::Codec;

pub fn is_idr(frame: &Outline) -> bool {
    frame.opening == Some(Opening::Closed)
}

pub fn glance(codec: Codec, unit: &[u8]) -> Glance {
    if codec == Codec::Hevc { hevc::glance(unit) } else { h264::glance(unit) }
}

/// Whether a NAL unit is a parameter set or an SEI message that is damaged. A strict decoder refuses the whole picture for it.
pub fn is_broken(codec: Codec, unit: &[u8]) -> bool {
    const H264_SEI: u8 = 6;
    const HEVC_PREFIX_SEI: u8 = 39;
    const HEVC_SUFFIX_SEI: u8 = 40;
    const TRAILING_BITS: u8 = 0x80;
    let messages = match (codec, unit) {
        (Codec::H264, [header, rest @ ..]) if header & 31 == H264_SEI => rest,
        (Codec::Hevc, [header, _, rest @ ..]) if matches!(header >> 1, HEVC_PREFIX_SEI | HEVC_SUFFIX_SEI) => rest,
        _ => return glance(codec, unit) == Glance::DamagedSet,
    };
    let raw = nal::unescape(messages);
    let end = sei::messages(&raw).last().map_or(0, |last| last.range.end);
    raw[end..] != [TRAILING_BITS]
}
