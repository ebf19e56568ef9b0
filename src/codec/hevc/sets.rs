//! The first fields of the parameter sets (H.265 7.3.2).

use crate::codec::nal::golomb::ReadGolomb;
use crate::codec::nal::unescape;
use crate::video::bits::BitReader;
use crate::video::{SetId, SetLevel};

/// Enough for an SPS's id after the profiles of seven sub-layers, all escaped.
const LONGEST_OPENING: usize = 192;
/// Of a profile, and of a level (7.3.3).
const PROFILE_BYTES: u32 = 11;
const LEVEL_BYTES: u32 = 1;

pub struct SetOpening {
    pub id: SetId,
    /// An SPS says that its source is interlaced, and that its pictures need not be frames.
    pub has_fields: bool,
}

impl SetOpening {
    /// `payload` follows the unit's header. None if it is damaged.
    pub fn read(level: SetLevel, payload: &[u8]) -> Option<Self> {
        let raw = unescape(&payload[..payload.len().min(LONGEST_OPENING)]);
        let bits = &mut BitReader::new(&raw);
        let mut has_fields = false;
        let number = match level {
            SetLevel::Video => bits.read(4),
            SetLevel::Sequence => {
                let _vps_id = bits.read(4);
                let sub_layers = bits.read(3);
                let _is_nested = bits.flag();
                has_fields = read_profiles(bits, sub_layers);
                bits.unsigned_up_to(15).ok()?
            }
            SetLevel::Picture => bits.unsigned_up_to(63).ok()?,
        };
        (!bits.overran()).then_some(Self { id: SetId { level, number: number as usize }, has_fields })
    }
}

/// Passes over `profile_tier_level`, and returns whether it tells of fields.
fn read_profiles(bits: &mut BitReader, sub_layers: u32) -> bool {
    const BYTES_BEFORE_FLAGS: u32 = 5;
    skip_bytes(bits, BYTES_BEFORE_FLAGS);
    let _is_progressive = bits.flag();
    let is_interlaced = bits.flag();
    let _is_not_packed = bits.flag();
    let has_only_frames = bits.flag();
    bits.read(4);
    skip_bytes(bits, PROFILE_BYTES - BYTES_BEFORE_FLAGS - 1 + LEVEL_BYTES);
    let mut sub_layer_bytes = 0;
    for _ in 0..sub_layers {
        sub_layer_bytes += PROFILE_BYTES * bits.read(1);
        sub_layer_bytes += LEVEL_BYTES * bits.read(1);
    }
    if sub_layers > 0 {
        bits.read(2 * (8 - sub_layers));
    }
    skip_bytes(bits, sub_layer_bytes);
    is_interlaced && !has_only_frames
}

fn skip_bytes(bits: &mut BitReader, count: u32) {
    for _ in 0..count {
        bits.read(8);
    }
}
