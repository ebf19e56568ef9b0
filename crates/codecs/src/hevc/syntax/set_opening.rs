//! The first fields of the parameter sets (H.265 7.3.2), which are the same in every profile.

use crate::bits::BitReader;
use crate::engine::{Origin, SetId, SetLevel, Size};
use crate::nal::golomb::ReadGolomb;
use crate::nal::unescape;

/// Enough for an SPS's opening with the profiles of seven sub-layers, all escaped.
const LONGEST_OPENING: usize = 192;
/// Of a profile, and of a level (7.3.3).
const PROFILE_BYTES: u32 = 11;
const LEVEL_BYTES: u32 = 1;

pub struct SetOpening {
    pub id: SetId,
    pub sequence: Option<SequenceOpening>,
}

impl SetOpening {
    /// `payload` follows the unit's header. None if it is damaged.
    pub fn read(level: SetLevel, payload: &[u8]) -> Option<Self> {
        let raw = unescape(&payload[..payload.len().min(LONGEST_OPENING)]);
        let bits = &mut BitReader::new(&raw);
        let number = match level {
            SetLevel::Video => bits.read(4),
            SetLevel::Picture => bits.unsigned_up_to(63).ok()?,
            SetLevel::Sequence => {
                let sequence = SequenceOpening::read(bits)?;
                return Some(Self { id: SetId { level, number: sequence.id }, sequence: Some(sequence) });
            }
        };
        (!bits.overran()).then_some(Self { id: SetId { level, number: number as usize }, sequence: None })
    }
}

#[derive(Clone, Copy)]
pub struct SequenceOpening {
    pub id: usize,
    pub sub_layers: u8,
    pub profile: Profile,
    /// None if the set is damaged past its id.
    pub pictures: Option<PictureFormat>,
}

impl SequenceOpening {
    pub fn read(bits: &mut BitReader) -> Option<Self> {
        let _vps_id = bits.read(4);
        let sub_layers = 1 + bits.read(3);
        let _is_nested = bits.flag();
        let profile = Profile::read(bits, sub_layers);
        let id = bits.unsigned_up_to(15).ok().filter(|_| !bits.overran())? as usize;
        let pictures = PictureFormat::read(bits, sub_layers);
        Some(Self { id, sub_layers: sub_layers as u8, profile, pictures })
    }
}

/// The general part of `profile_tier_level` (7.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    idc: u32,
    /// The highest bit is for profile 0.
    compatibility: u32,
    /// Its source is interlaced, and its pictures need not be frames.
    pub has_fields: bool,
    /// Thirty times the level.
    pub level_idc: u32,
}

impl Profile {
    fn read(bits: &mut BitReader, sub_layers: u32) -> Self {
        const RESERVED_BYTES: u32 = 5;
        let _space_and_tier = bits.read(3);
        let idc = bits.read(5);
        let compatibility = bits.read(32);
        let _is_progressive = bits.flag();
        let is_interlaced = bits.flag();
        let _is_not_packed = bits.flag();
        let has_only_frames = bits.flag();
        bits.read(4);
        skip_bytes(bits, RESERVED_BYTES);
        let level_idc = bits.read(8);
        let mut sub_layer_bytes = 0;
        for _ in 1..sub_layers {
            sub_layer_bytes += PROFILE_BYTES * bits.read(1);
            sub_layer_bytes += LEVEL_BYTES * bits.read(1);
        }
        if sub_layers > 1 {
            bits.read(2 * (9 - sub_layers));
        }
        skip_bytes(bits, sub_layer_bytes);
        Self { idc, compatibility, has_fields: is_interlaced && !has_only_frames, level_idc }
    }

    /// None for a profile that the engine does not take.
    pub fn name(self) -> Option<&'static str> {
        const NAMES: [&str; 3] = ["Main", "Main 10", "Main Still Picture"];
        let named = (1..).zip(NAMES).find(|&(idc, _)| idc == self.idc);
        let compatible = (1..).zip(NAMES).find(|&(idc, _)| self.compatibility << idc >> 31 == 1);
        named.or(compatible).map(|(_, name)| name)
    }

    /// `MaxCPB` of its level in the Main tier (table A.8).
    pub fn buffer_bits(self) -> u32 {
        1000 * match self.level_idc {
            ..=30 => 350,
            31..=60 => 1500,
            61..=63 => 3000,
            64..=90 => 6000,
            91..=93 => 10_000,
            94..=120 => 12_000,
            121..=123 => 20_000,
            124..=150 => 25_000,
            151..=153 => 40_000,
            _ => 60_000,
        }
    }
}

/// What an SPS has from `chroma_format_idc` to the sizes of its DPB (7.3.2.2.1).
#[derive(Clone, Copy)]
pub struct PictureFormat {
    pub chroma_format: u32,
    pub size: Size,
    /// The conformance window.
    pub shown: Size,
    pub origin: Origin,
    pub luma_bits: u32,
    pub chroma_bits: u32,
    pub order_bits: u32,
    /// These two are for all its sub-layers.
    pub most_references: usize,
    pub reorder_depth: u32,
}

impl PictureFormat {
    fn read(bits: &mut BitReader, sub_layers: u32) -> Option<Self> {
        const FULL_CHROMA: u32 = 3;
        /// No level allows a longer side (A.4.1).
        const LONGEST_SIDE: u32 = 16_888;
        let chroma_format = bits.unsigned();
        if chroma_format == FULL_CHROMA {
            let _has_separate_planes = bits.flag();
        }
        let width = bits.unsigned_up_to(LONGEST_SIDE).ok()? as usize;
        let height = bits.unsigned_up_to(LONGEST_SIDE).ok()? as usize;
        let mut margins = [0; 4];
        if bits.flag() {
            for margin in &mut margins {
                *margin = bits.unsigned_up_to(LONGEST_SIDE).ok()? as usize;
            }
        }
        let [left, right, top, bottom] = margins;
        // The window counts in chroma samples (table 6-1).
        let sub_width = if matches!(chroma_format, 1 | 2) { 2 } else { 1 };
        let sub_height = if chroma_format == 1 { 2 } else { 1 };
        let cropped = |coded: usize, margins: usize| coded.checked_sub(margins).filter(|&side| side > 0);
        let shown = Size {
            width: cropped(width, (left + right) * sub_width)?,
            height: cropped(height, (top + bottom) * sub_height)?,
        };
        let luma_bits = 8 + bits.unsigned_up_to(8).ok()?;
        let chroma_bits = 8 + bits.unsigned_up_to(8).ok()?;
        let order_bits = 4 + bits.unsigned_up_to(12).ok()?;
        let stated = if bits.flag() { sub_layers } else { 1 };
        let mut most_references = 0;
        let mut reorder_depth = 0;
        for _ in 0..stated {
            most_references = bits.unsigned_up_to(15).ok()? as usize;
            reorder_depth = bits.unsigned_up_to(15).ok()?;
            let _latency = bits.unsigned();
        }
        (!bits.overran()).then_some(Self {
            chroma_format,
            size: Size { width, height },
            shown,
            origin: Origin { left: left * sub_width, top: top * sub_height },
            luma_bits,
            chroma_bits,
            order_bits,
            most_references,
            reorder_depth,
        })
    }
}

fn skip_bytes(bits: &mut BitReader, count: u32) {
    for _ in 0..count {
        bits.read(8);
    }
}
