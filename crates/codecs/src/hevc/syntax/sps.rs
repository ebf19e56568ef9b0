//! The sequence parameter set (H.265 7.3.2.2), for the Main and Main 10 profiles.

use super::reference_sets::{LongTermCandidate, ShortTermSet};
use super::scaling_lists::ScalingLists;
use super::set_opening::{Profile, SequenceOpening};
use super::vui::Vui;
use crate::bits::BitReader;
use crate::engine::{Origin, Size, Unreadable};
use crate::nal::golomb::ReadGolomb;
use crate::picture::{Chroma, Depth, Geometry};

const LARGEST: Size = Size { width: 4096, height: 2304 };

/// Sizes of blocks are the base 2 logarithms of their sides in luma samples.
#[derive(Debug, PartialEq)]
pub struct Sps {
    pub profile: Profile,
    pub sub_layers: u8,
    /// As coded.
    pub size: Size,
    /// The conformance window.
    pub shown: Size,
    pub origin: Origin,
    pub depth: Depth,
    pub order_bits: u32,
    /// The pictures that the DPB holds beside the one being decoded.
    pub most_references: usize,
    pub reorder_depth: u32,
    pub log2_ctb: u8,
    pub log2_least_unit: u8,
    pub log2_least_transform: u8,
    pub log2_largest_transform: u8,
    pub inter_transform_depth: u8,
    pub intra_transform_depth: u8,
    /// None if every factor is flat, whatever the PPS says.
    pub scaling: Option<ScalingLists>,
    pub has_asymmetric_partitions: bool,
    pub has_sao: bool,
    pub pcm: Option<Pcm>,
    pub short_term_sets: Vec<ShortTermSet>,
    /// None if slices name no long-term references.
    pub long_term_candidates: Option<Vec<LongTermCandidate>>,
    pub has_temporal_prediction: bool,
    pub has_strong_smoothing: bool,
    pub vui: Vui,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pcm {
    pub luma_bits: u32,
    pub chroma_bits: u32,
    pub log2_least: u8,
    pub log2_largest: u8,
    pub is_unfiltered: bool,
}

impl Sps {
    pub fn read(raw: &[u8]) -> Result<Self, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let opening = SequenceOpening::read(bits).ok_or(Unreadable::Damaged)?;
        let pictures = opening.pictures.ok_or(Unreadable::Damaged)?;
        let depth = match (pictures.chroma_format, pictures.luma_bits, pictures.chroma_bits) {
            (1, 8, 8) => Depth::Eight,
            (1, 10, 10) => Depth::Ten,
            (1, ..) => return Err(Unreadable::Unsupported("HEVC with samples of other than 8 or 10 bits")),
            _ => return Err(Unreadable::Unsupported("HEVC with chroma other than 4:2:0")),
        };
        if opening.profile.name().is_none() {
            return Err(Unreadable::Unsupported("a profile of HEVC other than Main or Main 10"));
        }
        let size = pictures.size;
        if size.width.max(size.height) > LARGEST.width || size.width.min(size.height) > LARGEST.height {
            return Err(Unreadable::TooLarge { size, limit: LARGEST });
        }
        let order_bits = pictures.order_bits;
        let log2_least_unit = 3 + bits.unsigned_up_to(3)? as u8;
        let log2_ctb = log2_least_unit + bits.unsigned_up_to(3)? as u8;
        let log2_least_transform = 2 + bits.unsigned_up_to(3)? as u8;
        let log2_largest_transform = log2_least_transform + bits.unsigned_up_to(3)? as u8;
        let is_sound = (4..=6).contains(&log2_ctb)
            && log2_least_transform < log2_least_unit
            && log2_largest_transform <= log2_ctb.min(5)
            && (size.width | size.height).is_multiple_of(1 << log2_least_unit);
        if !is_sound {
            return Err(Unreadable::Damaged);
        }
        let deepest = u32::from(log2_ctb - log2_least_transform);
        // The fields from here on are read in the order in which they stand.
        let sps = Self {
            profile: opening.profile,
            sub_layers: opening.sub_layers,
            size,
            shown: pictures.shown,
            origin: pictures.origin,
            depth,
            order_bits,
            most_references: pictures.most_references,
            reorder_depth: pictures.reorder_depth,
            log2_ctb,
            log2_least_unit,
            log2_least_transform,
            log2_largest_transform,
            inter_transform_depth: bits.unsigned_up_to(deepest)? as u8,
            intra_transform_depth: bits.unsigned_up_to(deepest)? as u8,
            scaling: read_scaling(bits)?,
            has_asymmetric_partitions: bits.flag(),
            has_sao: bits.flag(),
            pcm: read_pcm(bits, depth)?,
            short_term_sets: ShortTermSet::read_all(bits)?,
            long_term_candidates: read_long_term_candidates(bits, order_bits)?,
            has_temporal_prediction: bits.flag(),
            has_strong_smoothing: bits.flag(),
            vui: Vui::read(*bits).unwrap_or_default(),
        };
        if bits.overran() { Err(Unreadable::Damaged) } else { Ok(sps) }
    }

    pub fn geometry(&self) -> Geometry {
        Geometry {
            columns: self.size.width.div_ceil(16),
            rows: self.size.height.div_ceil(16),
            chroma: Chroma::Yuv420,
            depth: self.depth,
        }
    }

    pub fn ctb_columns(&self) -> usize {
        self.size.width.div_ceil(1 << self.log2_ctb)
    }

    pub fn ctb_rows(&self) -> usize {
        self.size.height.div_ceil(1 << self.log2_ctb)
    }

    pub fn ctbs(&self) -> usize {
        self.ctb_columns() * self.ctb_rows()
    }

    /// `QpBdOffset`: how far under zero a QP may go.
    pub fn qp_offset(&self) -> i32 {
        6 * (self.depth.bits() as i32 - 8)
    }

    pub fn greatest_sao_offset(&self) -> usize {
        (1 << (self.depth.bits() - 5)) - 1
    }

    /// Whether a `pcm_flag` comes with an undivided intra unit of this size.
    pub fn allows_pcm(&self, log2_size: u8) -> bool {
        self.pcm.is_some_and(|pcm| (pcm.log2_least..=pcm.log2_largest).contains(&log2_size))
    }
}

fn read_scaling(bits: &mut BitReader) -> Result<Option<ScalingLists>, Unreadable> {
    if !bits.flag() {
        return Ok(None);
    }
    let is_stated = bits.flag();
    Ok(Some(if is_stated { ScalingLists::read(bits)? } else { ScalingLists::standard() }))
}

fn read_pcm(bits: &mut BitReader, depth: Depth) -> Result<Option<Pcm>, Unreadable> {
    if !bits.flag() {
        return Ok(None);
    }
    let luma_bits = 1 + bits.read(4);
    let chroma_bits = 1 + bits.read(4);
    let log2_least = 3 + bits.unsigned_up_to(2)? as u8;
    let log2_largest = log2_least + bits.unsigned_up_to(u32::from(5 - log2_least))? as u8;
    let is_unfiltered = bits.flag();
    if luma_bits.max(chroma_bits) > depth.bits() {
        return Err(Unreadable::Damaged);
    }
    Ok(Some(Pcm { luma_bits, chroma_bits, log2_least, log2_largest, is_unfiltered }))
}

fn read_long_term_candidates(
    bits: &mut BitReader,
    order_bits: u32,
) -> Result<Option<Vec<LongTermCandidate>>, Unreadable> {
    if !bits.flag() {
        return Ok(None);
    }
    let mut candidates = Vec::new();
    for _ in 0..bits.unsigned_up_to(32)? {
        let order_lsb = bits.read(order_bits);
        let is_used = bits.flag();
        candidates.push(LongTermCandidate { order_lsb, is_used });
    }
    Ok(Some(candidates))
}
