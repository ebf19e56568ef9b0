//! The picture parameter set (H.265 7.3.2.3).

use super::bit_string::BitString;
use super::scaling_lists::ScalingLists;
use super::sps::Sps;
use super::tiles::Tiles;
use crate::bits::{BitReader, BitWriter};
use crate::engine::Unreadable;
use crate::nal::data_bits;
use crate::nal::golomb::{ReadGolomb, WriteGolomb};

pub const MOST_LIST_ENTRIES: u32 = 15;

/// The tools by which a residual is coded, which are all that a PPS of ours changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResidualTools {
    pub hides_signs: bool,
    pub has_transform_skip: bool,
    /// The size of the quantisation groups, each of which may change the QP. None without `cu_qp_delta`.
    pub log2_group: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deblocking {
    pub is_disabled: bool,
    pub beta_offset: i32,
    pub tc_offset: i32,
}

impl Deblocking {
    /// From the flag that disables it.
    pub fn read(bits: &mut BitReader) -> Result<Self, Unreadable> {
        if bits.flag() {
            return Ok(Self { is_disabled: true, ..Self::default() });
        }
        let beta_offset = 2 * bits.signed_within(-6, 6)?;
        let tc_offset = 2 * bits.signed_within(-6, 6)?;
        Ok(Self { is_disabled: false, beta_offset, tc_offset })
    }
}

#[derive(Debug)]
pub struct Pps {
    pub id: u32,
    sps_id: u32,
    pub has_dependent_segments: bool,
    pub has_output_flag: bool,
    pub extra_header_bits: u32,
    pub residual: ResidualTools,
    pub has_cabac_init_flag: bool,
    pub list_lengths: [u32; 2],
    pub initial_qp: i32,
    pub constrains_intra: bool,
    /// For Cb and Cr.
    pub chroma_qp_offsets: [i32; 2],
    pub has_slice_chroma_offsets: bool,
    pub weighs_p: bool,
    pub weighs_b: bool,
    pub has_lossless_units: bool,
    pub has_tiles: bool,
    pub has_wavefronts: bool,
    pub tiles: Tiles,
    pub filters_across_tiles: bool,
    pub filters_across_slices: bool,
    pub may_override_deblocking: bool,
    pub deblocking: Deblocking,
    pub scaling: Option<ScalingLists>,
    pub has_list_modification: bool,
    pub log2_merge_region: u8,
    pub has_header_extension: bool,
    /// All from the chroma offsets on.
    tail: BitString,
}

impl Pps {
    pub fn sps_id(raw: &[u8]) -> Result<usize, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let _own_id = bits.unsigned();
        Ok(bits.unsigned_up_to(15)? as usize)
    }

    pub fn read(raw: &[u8], sps: &Sps) -> Result<Self, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let id = bits.unsigned_up_to(63)?;
        let sps_id = bits.unsigned_up_to(15)?;
        let has_dependent_segments = bits.flag();
        let has_output_flag = bits.flag();
        let extra_header_bits = bits.read(3);
        let hides_signs = bits.flag();
        let has_cabac_init_flag = bits.flag();
        let list_lengths = [read_list_length(bits)?, read_list_length(bits)?];
        let initial_qp = 26 + bits.signed_within(-26 - sps.qp_offset(), 25)?;
        let constrains_intra = bits.flag();
        let has_transform_skip = bits.flag();
        let deepest = u32::from(sps.log2_ctb - sps.log2_least_unit);
        let log2_group = if bits.flag() { Some(sps.log2_ctb - bits.unsigned_up_to(deepest)? as u8) } else { None };
        let tail = BitString::between(*bits, data_bits(raw));
        let chroma_qp_offsets = read_chroma_qp_offsets(bits)?;
        let has_slice_chroma_offsets = bits.flag();
        let weighs_p = bits.flag();
        let weighs_b = bits.flag();
        let has_lossless_units = bits.flag();
        let has_tiles = bits.flag();
        let has_wavefronts = bits.flag();
        let tiles = if has_tiles { Tiles::read(bits, sps)? } else { Tiles::single(sps) };
        let filters_across_tiles = !has_tiles || bits.flag();
        let filters_across_slices = bits.flag();
        let controls_deblocking = bits.flag();
        let may_override_deblocking = controls_deblocking && bits.flag();
        let deblocking = if controls_deblocking { Deblocking::read(bits)? } else { Deblocking::default() };
        let scaling = if bits.flag() { Some(ScalingLists::read(bits)?) } else { None };
        let has_list_modification = bits.flag();
        let log2_merge_region = 2 + bits.unsigned_up_to(u32::from(sps.log2_ctb) - 2)? as u8;
        let has_header_extension = bits.flag();
        if bits.overran() {
            return Err(Unreadable::Damaged);
        }
        Ok(Self {
            id,
            sps_id,
            has_dependent_segments,
            has_output_flag,
            extra_header_bits,
            residual: ResidualTools { hides_signs, has_transform_skip, log2_group },
            has_cabac_init_flag,
            list_lengths,
            initial_qp,
            constrains_intra,
            chroma_qp_offsets,
            has_slice_chroma_offsets,
            weighs_p,
            weighs_b,
            has_lossless_units,
            has_tiles,
            has_wavefronts,
            tiles,
            filters_across_tiles,
            filters_across_slices,
            may_override_deblocking,
            deblocking,
            scaling,
            has_list_modification,
            log2_merge_region,
            has_header_extension,
            tail,
        })
    }

    /// The unescaped payload of a set like this one, but for its id and these tools.
    pub fn rewritten(&self, id: u32, residual: ResidualTools, sps: &Sps) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.unsigned(id);
        bits.unsigned(self.sps_id);
        bits.flag(self.has_dependent_segments);
        bits.flag(self.has_output_flag);
        bits.put(self.extra_header_bits, 3);
        bits.flag(residual.hides_signs);
        bits.flag(self.has_cabac_init_flag);
        for length in self.list_lengths {
            bits.unsigned(length - 1);
        }
        bits.signed(self.initial_qp - 26);
        bits.flag(self.constrains_intra);
        bits.flag(residual.has_transform_skip);
        bits.flag(residual.log2_group.is_some());
        if let Some(log2_group) = residual.log2_group {
            bits.unsigned(u32::from(sps.log2_ctb - log2_group));
        }
        self.tail.write(&mut bits);
        bits.flag(true);
        bits.finish()
    }
}

pub fn read_list_length(bits: &mut BitReader) -> Result<u32, Unreadable> {
    Ok(1 + bits.unsigned_up_to(MOST_LIST_ENTRIES - 1)?)
}

pub fn read_chroma_qp_offsets(bits: &mut BitReader) -> Result<[i32; 2], Unreadable> {
    let cb = bits.signed_within(-12, 12)?;
    let cr = bits.signed_within(-12, 12)?;
    Ok([cb, cr])
}
