//! Keeps `frame_num`, picture order and the DPB sensible where pictures are left out. Only an IDR picture resets them
//! (H.264 8.2.1), so after a bare gap a decoder may take all that follows for the past, and discard it.

use super::coded::{AccessUnit, CodedPicture};
use super::skipped::SkippedPicture;
use super::syntax::{NalKind, OrderCoding, PictureIdentity, SliceHeader, Structure};
use crate::engine::Encoded;
use crate::nal::sei::{FILLER, RECOVERY_POINT, messages};
use crate::nal::{self, Edit, Nal};

/// With `primary_pic_type` 7, which allows any slices.
const DELIMITER: [u8; 2] = [0x09, 0xF0];
const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// The frame with its numbers, marking, parameter sets and captions, but repeating the last picture in display order.
pub fn stand_in(unit: &AccessUnit, bytes: &[u8]) -> Option<Encoded> {
    if unit.description.closed || !unit.description.is_reference || unit.has_layers {
        return None;
    }
    let mut edits = Vec::new();
    for nal in nal::units(bytes) {
        let opened = unit.pictures.iter().find(|picture| picture.slices[0].body == nal.body);
        let new = match (opened, NalKind::of(nal.header)) {
            (Some(picture), _) => Some(skipped(picture)?),
            (_, NalKind::Delimiter | NalKind::Sps | NalKind::Pps | NalKind::Other) => continue,
            (_, NalKind::Sei) if is_still_true(&nal, bytes) => continue,
            _ => None,
        };
        edits.push(match new {
            Some(bytes) => Edit { range: nal.body.start..nal.end, bytes },
            None => Edit::removal(nal.start..nal.end),
        });
    }
    let mut encoded = Edit::apply(edits, bytes);
    let is_delimiter = |nal: &Nal| NalKind::of(nal.header) == NalKind::Delimiter && nal.body.len() == DELIMITER.len();
    let delimiters: Vec<_> = nal::units(&encoded.bytes).filter(is_delimiter).collect();
    for nal in delimiters {
        encoded.bytes[nal.body].copy_from_slice(&DELIMITER);
    }
    Some(encoded)
}

fn skipped(picture: &CodedPicture) -> Option<Vec<u8>> {
    let header = &picture.slices[0].header;
    let skipped = SkippedPicture {
        parameters: header.parameters(),
        identity: header.opening.identity,
        repeated: Some(picture.latest_reference?),
        operations: header.operations.as_deref(),
    };
    skipped.write()
}

fn is_still_true(sei: &Nal, bytes: &[u8]) -> bool {
    messages(&nal::unescape(sei.payload(bytes))).all(|message| ![FILLER, RECOVERY_POINT].contains(&message.kind))
}

/// A few access units that carry picture order forward from the last reference that a viewer had to `next`.
/// The gap that is left in `frame_num` comes after them, where nothing predicts across it.
pub fn bridge(last: &AccessUnit, next: &AccessUnit) -> Option<Vec<u8>> {
    if next.description.closed || last.sps != next.sps || last.has_layers {
        return None;
    }
    let from = &last.pictures.last()?.slices[0].header;
    let to = next.pictures[0].slices[0].header.opening.identity;
    let first_frame_num = 1 + if from.resets() { 0 } else { from.opening.identity.frame_num };
    let mut units = Vec::new();
    for (order_lsb, frame_num) in orders_between(from, to, first_frame_num).into_iter().zip(first_frame_num..) {
        let identity = PictureIdentity {
            frame_num: frame_num % last.sps.max_frame_num(),
            structure: Structure::Frame,
            is_reference: true,
            idr_pic_id: None,
            order_lsb,
            order_deltas: [0; 2],
        };
        let repeated = last.latest_after.filter(|_| units.is_empty());
        let slice = SkippedPicture { parameters: from.parameters(), identity, repeated, operations: None }.write()?;
        // A picture since the last reference may have changed the sets.
        let sets = if units.is_empty() { last.outline.parameters.after.bytes() } else { Vec::new() };
        units.extend([&START_CODE[..], &DELIMITER, &sets, &START_CODE, &slice].concat());
    }
    Some(units).filter(|units| !units.is_empty())
}

/// The `pic_order_cnt_lsb` of each picture of a bridge.
fn orders_between(from: &SliceHeader, to: PictureIdentity, first_frame_num: u32) -> Vec<u32> {
    let sps = &from.parameters().sps;
    // Two frames in a row must not have one `frame_num`.
    let clashes = |count: usize| (first_frame_num + count as u32 - 1) % sps.max_frame_num() == to.frame_num;
    let OrderCoding::Explicit { lsb_bits } = sps.order else { return vec![0; clashes(0).into()] };
    let span = 1 << lsb_bits;
    let half = span / 2;
    // A step of half the span is the longest that reads as forward. The first clears all that was shown, and the last
    // stops as far short of `to`, which leaves room for its leading pictures.
    let past = (half + if from.resets() { 0 } else { from.opening.identity.order_lsb }) % span;
    let short = (to.order_lsb + half) % span;
    let mut orders = match (short + span - past) % span {
        0 => vec![past],
        step if step <= half => vec![past, short],
        _ => vec![past, (past + half) % span, short],
    };
    if clashes(orders.len()) {
        orders.extend([to.order_lsb, short]);
    }
    orders
}
