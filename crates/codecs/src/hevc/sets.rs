//! The first fields of the parameter sets (H.265 7.3.2).

use crate::bits::BitReader;
use crate::engine::{SetId, SetLevel, Size};
use crate::nal::golomb::ReadGolomb;
use crate::nal::unescape;

/// Enough for an SPS's id after the profiles of seven sub-layers, all escaped.
const LONGEST_OPENING: usize = 192;
/// Of a profile, and of a level (7.3.3).
const PROFILE_BYTES: u32 = 11;
const LEVEL_BYTES: u32 = 1;

pub struct SetOpening {
    pub id: SetId,
    /// An SPS says that its source is interlaced, and that its pictures need not be frames.
    pub has_fields: bool,
    /// An SPS's pictures, within their conformance window.
    pub size: Option<Size>,
    /// An SPS's `sps_max_num_reorder_pics`, for all its sub-layers.
    pub reorder_depth: Option<u32>,
}

impl SetOpening {
    /// `payload` follows the unit's header. None if it is damaged.
    pub fn read(level: SetLevel, payload: &[u8]) -> Option<Self> {
        let raw = unescape(&payload[..payload.len().min(LONGEST_OPENING)]);
        let bits = &mut BitReader::new(&raw);
        let mut has_fields = false;
        let mut sub_layers = 0;
        let number = match level {
            SetLevel::Video => bits.read(4),
            SetLevel::Sequence => {
                let _vps_id = bits.read(4);
                sub_layers = bits.read(3);
                let _is_nested = bits.flag();
                has_fields = read_profiles(bits, sub_layers);
                bits.unsigned_up_to(15).ok()?
            }
            SetLevel::Picture => bits.unsigned_up_to(63).ok()?,
        };
        if bits.overran() {
            return None;
        }
        let is_sequence = level == SetLevel::Sequence;
        let size = if is_sequence { read_size(bits) } else { None };
        let reorder_depth = if is_sequence { read_reorder_depth(bits, sub_layers) } else { None };
        Some(Self { id: SetId { level, number: number as usize }, has_fields, size, reorder_depth })
    }
}

/// From what follows an SPS's id (7.3.2.2.1).
fn read_size(bits: &mut BitReader) -> Option<Size> {
    const FULL_CHROMA: u32 = 3;
    /// No level allows a longer side (A.4.1).
    const LONGEST_SIDE: u32 = 16_888;
    let chroma_format = bits.unsigned();
    if chroma_format == FULL_CHROMA {
        let _has_separate_planes = bits.flag();
    }
    let width = bits.unsigned();
    let height = bits.unsigned();
    let [left, right, top, bottom] = if bits.flag() { [(); 4].map(|()| bits.unsigned()) } else { [0; 4] };
    // The window counts in chroma samples (table 6-1).
    let sub_width = if matches!(chroma_format, 1 | 2) { 2 } else { 1 };
    let sub_height = if chroma_format == 1 { 2 } else { 1 };
    let cropped = |coded: u32, margins: u32| {
        coded.checked_sub(margins).filter(|side| (1..=LONGEST_SIDE).contains(side)).map(|side| side as usize)
    };
    Some(Size {
        width: cropped(width, left.saturating_add(right).saturating_mul(sub_width))?,
        height: cropped(height, top.saturating_add(bottom).saturating_mul(sub_height))?,
    })
}

/// From what follows its conformance window.
fn read_reorder_depth(bits: &mut BitReader, sub_layers: u32) -> Option<u32> {
    let _depths_and_order_bits = [(); 3].map(|()| bits.unsigned());
    let stated = if bits.flag() { 1 + sub_layers } else { 1 };
    let mut depth = None;
    for _ in 0..stated {
        let _buffering = bits.unsigned();
        depth = bits.unsigned_up_to(15).ok();
        let _latency = bits.unsigned();
    }
    depth.filter(|_| !bits.overran())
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
