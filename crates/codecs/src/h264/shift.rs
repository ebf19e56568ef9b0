//! Adds a constant to each slice's `frame_num` and `pic_order_cnt_lsb`, after an IDR picture that became a P picture.
//!
//! All else in a header counts by differences, and these two fields have a fixed length, so nothing else changes.

use super::coded::AccessUnit;
use super::syntax::{NalKind, OrderCoding, Sps};
use crate::bits::{BitReader, overwrite};
use crate::engine::{Encoded, NumberShift};
use crate::nal::golomb::ReadGolomb;
use crate::nal::{self, Nal};

/// Both fields lie within so many bytes of a slice.
const LONGEST_OPENING: usize = 16;

/// Returns the shift for the frame itself, and leaves that for the next in `shift`.
pub fn advance(unit: &AccessUnit, is_continuation: bool, shift: &mut NumberShift) -> NumberShift {
    let own = match &unit.predicted_key {
        Some(key) if is_continuation => shift.plus(key.shift),
        _ if unit.description.closed => NumberShift::default(),
        _ => *shift,
    };
    let resets = unit.pictures.iter().any(|picture| picture.slices[0].header.resets());
    *shift = if resets { NumberShift::default() } else { own };
    own
}

pub fn apply(sps: &Sps, shift: NumberShift, frames: &mut Encoded) {
    let slices: Vec<_> = nal::units(&frames.bytes).filter(|unit| NalKind::of(unit.header) == NalKind::Slice).collect();
    slices.iter().rev().for_each(|slice| shift_slice(sps, shift, slice, frames));
}

fn shift_slice(sps: &Sps, shift: NumberShift, slice: &Nal, frames: &mut Encoded) {
    let payload = slice.payload(&frames.bytes);
    // No emulation prevention reaches past a byte over 3, so what follows one can stay as it is.
    let barrier = payload.iter().skip(LONGEST_OPENING).position(|&byte| byte > 3);
    let length = barrier.map_or(payload.len(), |at| LONGEST_OPENING + at + 1);
    let source = nal::unescape(&payload[..length]);
    let mut raw = source.to_vec();
    let mut add = |bits: &mut BitReader, count: u32, addend: u32| {
        let at = bits.position();
        let sum = bits.read(count).wrapping_add(addend) % (1 << count);
        if !bits.overran() {
            overwrite(&mut raw, at, count as usize, sum);
        }
    };

    let bits = &mut BitReader::new(&source);
    let [_first_mb, _slice_type, _pps_id] = [(); 3].map(|()| bits.unsigned());
    add(bits, sps.frame_num_bits, shift.frames);
    let is_field = if sps.frame_mbs_only { false } else { bits.flag() };
    if is_field {
        let _is_bottom = bits.flag();
    }
    if let OrderCoding::Explicit { lsb_bits } = sps.order {
        add(bits, lsb_bits, shift.order);
    }
    let mut opening = Vec::new();
    nal::escape(&raw, &mut opening);
    frames.splice(slice.body.start + 1..slice.body.start + 1 + length, &opening);
}
