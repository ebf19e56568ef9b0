//! The picture parameter set (H.264 7.3.2.2).

use super::matrices::ScalingLists;
use crate::bits::BitReader;
use crate::engine::Unreadable;
use crate::nal::data_bits;
use crate::nal::golomb::ReadGolomb;

/// How predictions are weighted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weighting {
    Default,
    Explicit,
    /// By distances in picture order.
    Implicit,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pps {
    pub id: usize,
    pub sps_id: usize,
    pub has_slice_groups: bool,
    pub cabac: bool,
    /// `bottom_field_pic_order_in_frame_present_flag`.
    pub has_bottom_order: bool,
    /// For each list.
    pub default_references: [usize; 2],
    pub p_weighting: Weighting,
    pub b_weighting: Weighting,
    pub initial_qp: i32,
    /// For Cb and Cr.
    pub chroma_qp_offsets: [i32; 2],
    pub has_deblocking_control: bool,
    pub constrained_intra: bool,
    pub has_redundant_count: bool,
    pub transform_8x8: bool,
    pub lists: Option<ScalingLists>,
}

impl Pps {
    pub fn read(raw: &[u8]) -> Result<Self, Unreadable> {
        let bits = &mut BitReader::new(raw);
        let id = bits.unsigned_up_to(255)? as usize;
        let sps_id = bits.unsigned_up_to(31)? as usize;
        let cabac = bits.flag();
        let has_bottom_order = bits.flag();
        let last_group = bits.unsigned_up_to(7)?;
        if last_group > 0 {
            skip_slice_groups(bits, last_group)?;
        }
        let default_references = [1 + bits.unsigned_up_to(31)? as usize, 1 + bits.unsigned_up_to(31)? as usize];
        let p_weighting = if bits.flag() { Weighting::Explicit } else { Weighting::Default };
        let b_weighting = match bits.read(2) {
            0 => Weighting::Default,
            1 => Weighting::Explicit,
            2 => Weighting::Implicit,
            _ => return Err(Unreadable::Damaged),
        };
        // Deeper samples allow a lower QP. Their SPS says why they are not decoded.
        let initial_qp = 26 + bits.signed_within(-62, 25)?;
        let _initial_switching_qp = bits.signed();
        let mut pps = Self {
            id,
            sps_id,
            has_slice_groups: last_group > 0,
            cabac,
            has_bottom_order,
            default_references,
            p_weighting,
            b_weighting,
            initial_qp,
            chroma_qp_offsets: [bits.signed_within(-12, 12)?; 2],
            has_deblocking_control: bits.flag(),
            constrained_intra: bits.flag(),
            has_redundant_count: bits.flag(),
            transform_8x8: false,
            lists: None,
        };
        if bits.overran() {
            return Err(Unreadable::Damaged);
        }
        // Some encoders leave junk after a set of the older profiles.
        let mut extended = pps.clone();
        if bits.position() < data_bits(raw) && extended.read_high_fields(bits).is_ok() && !bits.overran() {
            pps = extended;
        }
        Ok(pps)
    }

    fn read_high_fields(&mut self, bits: &mut BitReader) -> Result<(), Unreadable> {
        self.transform_8x8 = bits.flag();
        if bits.flag() {
            self.lists = Some(ScalingLists::read(bits, self.transform_8x8)?);
        }
        self.chroma_qp_offsets[1] = bits.signed_within(-12, 12)?;
        Ok(())
    }
}

fn skip_slice_groups(bits: &mut BitReader, last_group: u32) -> Result<(), Unreadable> {
    let codes = match bits.unsigned_up_to(6)? {
        0 => last_group + 1,
        1 => 0,
        2 => 2 * last_group,
        3..=5 => {
            let _direction = bits.flag();
            1
        }
        _ => {
            let map_units = 1 + bits.unsigned_up_to(1 << 16)?;
            for _ in 0..map_units {
                bits.read(last_group.ilog2() + 1);
            }
            0
        }
    };
    for _ in 0..codes {
        bits.unsigned();
    }
    Ok(())
}
