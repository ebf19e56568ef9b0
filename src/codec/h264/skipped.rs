//! Writes a P picture of nothing but skips, which repeats a reference. It needs no samples, so it serves any profile.

use super::coded::Layout;
use super::entropy::ElementWriter;
use super::entropy::cabac::{CabacWriter, Models};
use super::entropy::cavlc::CavlcWriter;
use super::syntax::{Modification, Operation, OrderCoding, Parameters, PictureIdentity, Planes, Weighting};
use crate::codec::nal::escape;
use crate::codec::nal::golomb::WriteGolomb;
use crate::video::Kind;
use crate::video::bits::BitWriter;

/// No level allows more (H.264 table A-1).
const MOST_MACROBLOCKS: usize = 139_264;
/// `slice_type`, where all of a picture's slices are P slices.
const ALL_P: u32 = 5;
/// `nal_ref_idc` 2 and `nal_unit_type` 1.
const REFERENCE_SLICE: u8 = 0x41;

/// A reference picture, and not an IDR one.
pub struct SkippedPicture<'a> {
    pub parameters: &'a Parameters,
    pub identity: PictureIdentity,
    /// Which picture it repeats. None is the last in coding order.
    pub repeated: Option<Modification>,
    /// None for the sliding window.
    pub operations: Option<&'a [Operation]>,
}

impl SkippedPicture<'_> {
    /// Its NAL unit, or none if one slice cannot cover the picture.
    pub fn write(&self) -> Option<Vec<u8>> {
        let Parameters { sps, pps, .. } = self.parameters;
        if pps.has_slice_groups || sps.planes == Planes::Separate || sps.geometry.macroblocks() > MOST_MACROBLOCKS {
            return None;
        }
        let layout = Layout::of(sps, self.identity.structure);
        let header = self.header();
        let payload = if pps.cabac {
            let models = Models::new(Kind::P, 0, pps.initial_qp.max(0) as u8);
            skip_all(CabacWriter::new(header, Kind::P, models), layout)
        } else {
            skip_all(CavlcWriter::new(header), layout)
        };
        let mut unit = vec![REFERENCE_SLICE];
        escape(&payload, &mut unit);
        Some(unit)
    }

    /// H.264 7.3.3.
    fn header(&self) -> BitWriter {
        let Parameters { sps, pps, .. } = self.parameters;
        let mut bits = BitWriter::default();
        // From the first macroblock.
        bits.unsigned(0);
        bits.unsigned(ALL_P);
        bits.unsigned(pps.id as u32);
        self.write_identity(&mut bits);
        if pps.has_redundant_count {
            bits.unsigned(0);
        }
        // A list of one entry.
        bits.flag(true);
        bits.unsigned(0);
        write_modification(self.repeated, &mut bits);
        if pps.p_weighting == Weighting::Explicit {
            // For luma and for chroma, a denominator of one; and then no weight for either.
            let groups = 1 + u32::from(sps.planes == Planes::All);
            (0..groups).for_each(|_| bits.unsigned(0));
            bits.put(0, groups);
        }
        write_marking(self.operations, &mut bits);
        if pps.cabac {
            bits.unsigned(0);
        }
        // The PPS's own QP, and no deblocking.
        bits.signed(0);
        if pps.has_deblocking_control {
            bits.unsigned(1);
        }
        bits
    }

    fn write_identity(&self, bits: &mut BitWriter) {
        let Parameters { sps, pps, .. } = self.parameters;
        let PictureIdentity { frame_num, structure, order_lsb, order_deltas, .. } = self.identity;
        bits.put(frame_num, sps.frame_num_bits);
        if !sps.frame_mbs_only {
            bits.flag(structure.is_field());
        }
        if structure.is_field() {
            bits.put(structure.parity() as u32, 1);
        }
        match sps.order {
            OrderCoding::Explicit { lsb_bits } => bits.put(order_lsb, lsb_bits),
            OrderCoding::Cyclic { has_deltas: true, .. } => bits.signed(order_deltas[0]),
            _ => return,
        }
        if pps.has_bottom_order && !structure.is_field() {
            bits.signed(order_deltas[1]);
        }
    }
}

fn write_modification(step: Option<Modification>, bits: &mut BitWriter) {
    const END: u32 = 3;
    let codes = match step {
        Some(Modification::ShortTerm(difference @ ..0)) => [0, difference.unsigned_abs() - 1, END],
        Some(Modification::LongTerm(number)) => [2, number, END],
        Some(Modification::ShortTerm(_)) | None => return bits.flag(false),
    };
    bits.flag(true);
    codes.into_iter().for_each(|code| bits.unsigned(code));
}

fn write_marking(operations: Option<&[Operation]>, bits: &mut BitWriter) {
    bits.flag(operations.is_some());
    let Some(operations) = operations else { return };
    for &operation in operations {
        let codes = match operation {
            Operation::ForgetShortTerm { distance } => vec![1, distance - 1],
            Operation::ForgetLongTerm { number } => vec![2, number],
            Operation::MakeLongTerm { distance, index } => vec![3, distance - 1, index],
            Operation::LimitLongTerm { count } => vec![4, count],
            Operation::Reset => vec![5],
            Operation::MakeCurrentLongTerm { index } => vec![6, index],
        };
        codes.into_iter().for_each(|code| bits.unsigned(code));
    }
    bits.unsigned(0);
}

/// Every neighbour is skipped too, so each flag has the first context, and each vector is zero.
fn skip_all(mut writer: impl ElementWriter, layout: Layout) -> Vec<u8> {
    for unit in 0..layout.units() {
        if unit > 0 {
            writer.go_on();
        }
        (0..layout.unit_height()).for_each(|_| writer.skip(true, 0));
    }
    writer.finish().payload
}
