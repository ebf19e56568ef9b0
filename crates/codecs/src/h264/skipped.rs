//! Writes a P picture of nothing but skips, which repeats a reference. It needs no samples, so it serves any profile.

use super::coded::Layout;
use super::entropy::ElementWriter;
use super::entropy::cabac::{CabacWriter, Models};
use super::entropy::cavlc::CavlcWriter;
use super::syntax::{Deblocking, Modification, Operation, Parameters, PictureIdentity, Planes, PredictedHeader};
use crate::engine::Kind;
use crate::nal::escape;

/// No level allows more (H.264 table A-1).
const MOST_MACROBLOCKS: usize = 139_264;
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
        let header = PredictedHeader {
            first_mb: 0,
            parameters: self.parameters,
            identity: self.identity,
            reference: self.repeated,
            operations: self.operations,
            deblocking: Deblocking { is_off: true, ..Deblocking::default() },
        };
        let header = header.write();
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
