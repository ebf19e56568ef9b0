//! Follows up on a key picture that became a P picture: its leading pictures become trailing ones, and after an IDR picture
//! each `slice_pic_order_cnt_lsb` gets a constant added.
//!
//! All else in a header counts by differences, and that field has a fixed length, so nothing else changes.

use super::coded::AccessUnit;
use super::outline::retype_slices;
use super::syntax::{NalHeader, NalKind, Parameters, SegmentHeader, unit_type};
use crate::bits::overwrite;
use crate::engine::{Encoded, NumberShift, Unreadable};
use crate::nal::{self, Nal};
use std::sync::Arc;

/// Returns the shift for the frame itself, and leaves that for the next in `shift`.
pub fn advance(unit: &AccessUnit, is_continuation: bool, shift: &mut NumberShift) -> NumberShift {
    let nal = unit.picture.segments[0].header.nal;
    *shift = match &unit.predicted_key {
        Some(key) if is_continuation => {
            NumberShift { order: shift.order.wrapping_add(key.order_shift), has_no_key: true, ..*shift }
        }
        _ if unit.starts_anew => NumberShift::default(),
        _ if nal.is_irap() => NumberShift { has_no_key: false, ..*shift },
        // Leading pictures all come before the first trailing one.
        _ => NumberShift { has_no_key: shift.has_no_key && nal.is_leading(), ..*shift },
    };
    *shift
}

pub fn apply(parameters: &Arc<Parameters>, shift: NumberShift, frames: &mut Encoded) {
    if shift.has_no_key {
        retype_slices(&mut frames.bytes, |header| match header.is_sub_layer_non_reference() {
            _ if !header.is_leading() => None,
            true => Some(unit_type::TRAIL_N),
            false => Some(unit_type::TRAIL_R),
        });
    }
    if shift.order != 0 {
        let units: Vec<_> = nal::units(&frames.bytes).collect();
        units.iter().rev().for_each(|unit| _ = shift_slice(parameters, shift.order, unit, frames));
    }
}

/// None if the unit has no such field.
fn shift_slice(parameters: &Arc<Parameters>, addend: u32, unit: &Nal, frames: &mut Encoded) -> Option<()> {
    let nal = NalHeader::read(&frames.bytes[unit.body.clone()]).filter(|nal| nal.kind() == NalKind::Slice)?;
    let start = unit.body.start + NalHeader::BYTES;
    let raw = nal::unescape(&frames.bytes[start..unit.body.end]);
    let parameters_of = |id: usize| {
        let mut known = [Some(parameters), parameters.recoding.as_ref()].into_iter().flatten();
        known.find(|own| own.pps.id as usize == id).cloned().ok_or(Unreadable::Damaged)
    };
    let header = SegmentHeader::read_with(nal, &raw, parameters_of, None).ok()?;
    let fields = &header.slice.picture;
    let mut opening = raw.get(..header.data_at)?.to_vec();
    let mut old = Vec::new();
    nal::escape(&opening, &mut old);
    overwrite(
        &mut opening,
        fields.order_lsb_at?,
        parameters.sps.order_bits as usize,
        fields.order_lsb.wrapping_add(addend),
    );
    let mut new = Vec::new();
    nal::escape(&opening, &mut new);
    frames.splice(start..(start + old.len()).min(unit.body.end), &new);
    Some(())
}
