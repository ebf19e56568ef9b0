//! Writes a P picture of nothing but skips, which repeats a reference. It needs no samples, so it serves any profile.

use super::coded::Layout;
use super::entropy::ElementWriter;
use super::entropy::cabac::{CabacWriter, Models};
use super::entropy::cavlc::CavlcWriter;
use super::syntax::{
    Modification, Operation, Parameters, PictureIdentity, Planes, Weighting, write_identity, write_marking,
    write_modifications,
};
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
        write_identity(&self.identity, self.parameters, &mut bits);
        if pps.has_redundant_count {
            bits.unsigned(0);
        }
        // A list of one entry.
        bits.flag(true);
        bits.unsigned(0);
        let repeated = self.repeated.filter(|step| !matches!(step, Modification::ShortTerm(0..)));
        write_modifications(repeated.as_slice(), &mut bits);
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
