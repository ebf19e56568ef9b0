//! Takes AAC frames out of RTP payloads: `mpeg4-generic` (RFC 3640) and LATM (RFC 6416). No I/O.

use super::sdp::Media;
use codecs::bits::BitReader;
use containers::Coding;
use containers::audio::{FrameHeader, aac};

/// The fields of the AAC-hbr mode (RFC 3640 3.3.6), which is assumed where an SDP states none.
const HBR_SIZE_BITS: u32 = 13;
const HBR_INDEX_BITS: u32 = 3;
const MOST_FIELD_BITS: u32 = 16;

/// The bits of the fields before each frame in `mpeg4-generic`.
pub struct UnitHeaders {
    size: u32,
    first_index: u32,
    next_index: u32,
}

fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    text.as_bytes().chunks_exact(2).map(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()).collect()
}

/// What the SDP's `config` says when it is `read` so, or else what its `rtpmap` suggests.
pub fn config(media: &Media, read: fn(&mut BitReader) -> Option<aac::Config>) -> Option<aac::Config> {
    let stated = media.parameter("config").and_then(hexadecimal).and_then(|bytes| read(&mut BitReader::new(&bytes)));
    stated.or_else(|| aac::Config::low_complexity(media.clock_rate, media.channels))
}

/// Whether the bytes are one frame with its ADTS header.
pub fn is_adts(bytes: &[u8]) -> bool {
    FrameHeader::read(bytes).is_some_and(|own| own.coding == Coding::ADTS && own.length == bytes.len())
}

/// Whether a payload is one frame in the AAC-hbr mode.
pub fn is_hbr(payload: &[u8]) -> bool {
    let [0, 16, high, low, frame @ ..] = payload else { return false };
    !frame.is_empty() && usize::from(u16::from_be_bytes([*high, *low])) == frame.len() << HBR_INDEX_BITS
}

/// Some cameras put an ADTS header on a frame themselves.
pub fn framed(config: aac::Config, frame: &[u8]) -> Vec<u8> {
    if is_adts(frame) { frame.to_vec() } else { config.adts(frame).filter(|_| !frame.is_empty()).unwrap_or_default() }
}

impl UnitHeaders {
    pub const HBR: Self = Self { size: HBR_SIZE_BITS, first_index: HBR_INDEX_BITS, next_index: HBR_INDEX_BITS };

    pub fn of(media: &Media) -> Self {
        let bits = |name, usual| media.number(name).unwrap_or(usual).min(MOST_FIELD_BITS);
        Self {
            size: bits("sizelength", HBR_SIZE_BITS).max(1),
            first_index: bits("indexlength", HBR_INDEX_BITS),
            next_index: bits("indexdeltalength", HBR_INDEX_BITS),
        }
    }

    /// The sizes of a payload's frames, and their bytes.
    pub fn read<'a>(&self, payload: &'a [u8]) -> Option<(Vec<usize>, &'a [u8])> {
        let (&length, rest) = payload.split_first_chunk()?;
        let length = usize::from(u16::from_be_bytes(length));
        let (headers, frames) = rest.split_at_checked(length.div_ceil(8))?;
        let bits = &mut BitReader::new(headers);
        let mut sizes = Vec::new();
        while bits.position() + self.size as usize <= length {
            sizes.push(bits.read(self.size) as usize);
            for _ in 0..if sizes.len() == 1 { self.first_index } else { self.next_index } {
                bits.flag();
            }
        }
        Some((sizes, frames))
    }
}

/// The frames of `AudioMuxElement`s, each behind its length. None if the last is not whole.
pub fn latm_frames(config: aac::Config, mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    while !rest.is_empty() {
        let length_bytes = rest.split_off(..=rest.iter().position(|&byte| byte < 255)?)?;
        out.extend(framed(config, rest.split_off(..length_bytes.iter().copied().map(usize::from).sum())?));
    }
    Some(out)
}
