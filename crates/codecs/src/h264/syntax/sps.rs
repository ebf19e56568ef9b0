//! The sequence parameter set (H.264 7.3.2.1).

use super::matrices::{Matrices, ScalingLists};
use super::vui::Vui;
use crate::bits::BitReader;
use crate::engine::{Size, Unreadable};
use crate::nal::golomb::ReadGolomb;
use crate::picture::{Chroma, Geometry};

/// The largest picture that is decoded, either way up. It is level 5.2's.
const LARGEST: Size = Size { width: 4096, height: 2304 };

/// How picture order is counted: `pic_order_cnt_type` and its parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OrderCoding {
    /// Type 0: each slice has the count's low bits.
    Explicit { lsb_bits: u32 },
    /// Type 1: slices give their difference from a repeating pattern.
    Cyclic { has_deltas: bool, non_reference_offset: i32, bottom_offset: i32, cycle: Vec<i32> },
    /// Type 2: pictures are shown as they are coded.
    Sequential,
}

/// Which planes a slice covers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Planes {
    #[default]
    All,
    Luma,
    /// Each of the three has slices of its own.
    Separate,
}

/// What only the High profiles state.
#[derive(Default)]
struct HighFields {
    planes: Planes,
    matrices: Option<Matrices>,
    unsupported: Option<&'static str>,
}

/// In luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cropping {
    pub left: usize,
    pub right: usize,
    pub top: usize,
    pub bottom: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sps {
    pub id: usize,
    pub profile: &'static str,
    pub level_idc: u8,
    /// Why its pictures are not decoded. Their headers can still be read.
    pub obstacle: Option<Unreadable>,
    pub planes: Planes,
    pub matrices: Option<Matrices>,
    pub frame_num_bits: u32,
    pub order: OrderCoding,
    pub max_references: usize,
    /// `frame_num` may skip values with nothing lost.
    pub allows_gaps: bool,
    pub geometry: Geometry,
    pub frame_mbs_only: bool,
    pub mbaff: bool,
    pub direct_8x8_inference: bool,
    pub cropping: Cropping,
    pub vui: Vui,
}

impl Sps {
    pub fn read(raw: &[u8]) -> Result<Self, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let profile_idc = bits.read(8) as u8;
        let constraints = bits.read(8) as u8;
        let level_idc = bits.read(8) as u8;
        let id = bits.unsigned_up_to(31)? as usize;
        let obeys_baseline = constraints & 0x80 != 0;
        let obeys_main = constraints & 0x40 != 0;
        let profile = match profile_idc {
            66 if obeys_main => "Constrained Baseline",
            66 => "Baseline",
            77 => "Main",
            88 => "Extended",
            100 => "High",
            110 => "High 10",
            122 => "High 4:2:2",
            44 | 244 => "High 4:4:4",
            83 | 86 => "Scalable",
            118 | 128 | 134 | 135 | 138 | 139 => "Multiview",
            _ => return Err(Unreadable::Damaged),
        };
        let high = if matches!(profile_idc, 66 | 77 | 88) { HighFields::default() } else { read_high_fields(bits)? };
        let unsupported = match profile_idc {
            88 if !obeys_baseline && !obeys_main => Some("the Extended profile"),
            83 | 86 => Some("scalable coding (SVC)"),
            118 | 128 | 134 | 135 | 138 | 139 => Some("several views (MVC)"),
            _ => high.unsupported,
        };
        let frame_num_bits = 4 + bits.unsigned_up_to(12)?;
        let order = read_order_coding(bits)?;
        let max_references = bits.unsigned_up_to(16)? as usize;
        let allows_gaps = bits.flag();
        let columns = 1 + bits.unsigned_up_to(1 << 16)? as usize;
        let map_rows = 1 + bits.unsigned_up_to(1 << 16)? as usize;
        let frame_mbs_only = bits.flag();
        let mbaff = if frame_mbs_only { false } else { bits.flag() };
        let direct_8x8_inference = bits.flag();
        let fields = if frame_mbs_only { 1 } else { 2 };
        let geometry =
            Geometry { columns, rows: map_rows * fields, chroma: Chroma::Yuv420, depth: crate::picture::Depth::Eight };
        let cropping = read_cropping(bits, geometry, fields)?;
        let has_vui = bits.flag();
        if bits.overran() || !(frame_mbs_only || direct_8x8_inference) {
            return Err(Unreadable::Damaged);
        }
        let size = Size { width: 16 * geometry.columns, height: 16 * geometry.rows };
        let is_too_large = size.width.max(size.height) > LARGEST.width || size.width.min(size.height) > LARGEST.height;
        let too_large = is_too_large.then_some(Unreadable::TooLarge { size, limit: LARGEST });
        let vui = if has_vui { Vui::read(bits) } else { Vui::default() };
        Ok(Self {
            id,
            profile,
            level_idc,
            obstacle: unsupported.map(Unreadable::Unsupported).or(too_large),
            planes: high.planes,
            matrices: high.matrices,
            frame_num_bits,
            order,
            max_references,
            allows_gaps,
            geometry,
            frame_mbs_only,
            mbaff,
            direct_8x8_inference,
            cropping,
            vui,
        })
    }

    /// How many frames may come before a frame and be shown after it, if that is known.
    pub fn reorder_depth(&self) -> Option<u32> {
        let cannot_reorder = self.order == OrderCoding::Sequential || self.profile.ends_with("Baseline");
        self.vui.reorder_depth.or(cannot_reorder.then_some(0))
    }

    pub fn max_frame_num(&self) -> u32 {
        1 << self.frame_num_bits
    }

    /// `MaxVmvR` of table A-1, in quarter samples of a frame.
    pub fn vertical_reach(&self) -> i16 {
        match self.level_idc {
            // Level 1b is told from 1.1 only by a flag, and the lesser reach suits both.
            ..=11 => 256,
            12..=20 => 512,
            21..=30 => 1024,
            _ => 2048,
        }
    }

    /// The size of the coded picture buffer: as stated, or else the most that the level allows (table A-1).
    pub fn buffer_bits(&self) -> u32 {
        let kilobits: u32 = match self.level_idc {
            ..=10 => 175,
            11 => 500,
            12 => 1000,
            13..=20 => 2000,
            21..=22 => 4000,
            23..=30 => 10_000,
            31 => 14_000,
            32 => 20_000,
            33..=40 => 25_000,
            41..=42 => 62_500,
            43..=50 => 135_000,
            _ => 240_000,
        };
        self.vui.hrd.map_or(1000 * kilobits, |hrd| hrd.buffer_bits)
    }
}

fn read_high_fields(bits: &mut BitReader) -> Result<HighFields, Unreadable> {
    let chroma_format = bits.unsigned_up_to(3)?;
    let has_separate_planes = if chroma_format == 3 { bits.flag() } else { false };
    let extra_depth = bits.unsigned_up_to(6)?.max(bits.unsigned_up_to(6)?);
    let is_lossless = bits.flag();
    let mut matrices = None;
    if bits.flag() {
        matrices = Some(ScalingLists::read(bits, true)?.resolve(&Matrices::DEFAULT));
        if chroma_format == 3 {
            ScalingLists::skip_large_chroma(bits)?;
        }
    }
    let planes = match chroma_format {
        _ if has_separate_planes => Planes::Separate,
        0 => Planes::Luma,
        _ => Planes::All,
    };
    let unsupported = match chroma_format {
        _ if is_lossless => Some("lossless coding"),
        0 => Some("4:0:0 chroma"),
        2 => Some("4:2:2 chroma"),
        3 => Some("4:4:4 chroma"),
        _ if extra_depth > 0 => Some("samples of more than 8 bits"),
        _ => None,
    };
    Ok(HighFields { planes, matrices, unsupported })
}

fn read_order_coding(bits: &mut BitReader) -> Result<OrderCoding, Unreadable> {
    Ok(match bits.unsigned_up_to(2)? {
        0 => OrderCoding::Explicit { lsb_bits: 4 + bits.unsigned_up_to(12)? },
        1 => {
            let has_deltas = !bits.flag();
            let non_reference_offset = bits.signed();
            let bottom_offset = bits.signed();
            let length = bits.unsigned_up_to(255)?;
            let cycle = (0..length).map(|_| bits.signed()).collect();
            OrderCoding::Cyclic { has_deltas, non_reference_offset, bottom_offset, cycle }
        }
        _ => OrderCoding::Sequential,
    })
}

/// Like other decoders, it ignores a cropping that would leave nothing.
fn read_cropping(bits: &mut BitReader, geometry: Geometry, fields: usize) -> Result<Cropping, Unreadable> {
    if !bits.flag() {
        return Ok(Cropping::default());
    }
    let left = 2 * bits.unsigned_up_to(1 << 20)? as usize;
    let right = 2 * bits.unsigned_up_to(1 << 20)? as usize;
    let top = 2 * fields * bits.unsigned_up_to(1 << 20)? as usize;
    let bottom = 2 * fields * bits.unsigned_up_to(1 << 20)? as usize;
    let leaves_some = left + right < 16 * geometry.columns && top + bottom < 16 * geometry.rows;
    Ok(if leaves_some { Cropping { left, right, top, bottom } } else { Cropping::default() })
}
