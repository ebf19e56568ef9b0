//! What can be done with an access unit of any profile, with no decoding: taking out its stuffing, and marking a gap.

use super::syntax::{NalHeader, NalKind, sei, unit_type};
use crate::engine::{Encoded, Outline, OutlinedFrame};
use crate::nal::{self, Edit, Nal};
use std::ops::Range;

/// An access unit that the engine cannot decode.
pub struct Undecoded {
    pub outline: Outline,
    pub trimmings: Vec<Edit>,
}

impl OutlinedFrame for Undecoded {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn without_stuffing(&self, bytes: &[u8]) -> Encoded {
        Edit::apply(self.trimmings.clone(), bytes)
    }

    fn mark_gap(&self, frame: &mut [u8]) {
        break_link(frame);
    }
}

/// Makes a BLA picture of a CRA one. Picture order runs on through the latter, and begins anew at the former (H.265 8.1.3
/// and 8.3.1).
pub fn break_link(frame: &mut [u8]) {
    retype_slices(frame, |header| (header.unit_type == unit_type::CRA).then_some(unit_type::BLA_W_LP));
}

pub fn retype_slices(frame: &mut [u8], new_type: impl Fn(NalHeader) -> Option<u8>) {
    let starts: Vec<_> = nal::units(frame).map(|nal| nal.body.start).collect();
    for start in starts {
        let Some(header) = NalHeader::read(&frame[start..]) else { continue };
        if let Some(unit_type) = new_type(header) {
            frame[start] = NalHeader { unit_type, ..header }.bytes()[0];
        }
    }
}

/// The whole of a filler unit, or else any padding after a unit.
pub fn stuffing(nal: &Nal, bytes: &[u8]) -> Option<Range<usize>> {
    let unit = &bytes[nal.body.clone()];
    let header = NalHeader::read(unit)?;
    let start = if header.kind() == NalKind::Filler || sei::is_filler(unit) { nal.start } else { nal.body.end };
    // One zero at a frame's end may belong to the next start code.
    let is_zero_byte = nal.end == bytes.len() && start + 1 == nal.end;
    (start < nal.end && !is_zero_byte).then_some(start..nal.end)
}
