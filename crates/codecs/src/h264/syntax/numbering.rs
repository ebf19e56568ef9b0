//! Writes the parts of a slice header that say which picture it is of, and which others it uses and keeps (H.264 7.3.3).

use super::parameters::Parameters;
use super::slice::{Modification, Operation, PictureIdentity, SliceHeader};
use super::sps::OrderCoding;
use crate::bits::BitWriter;
use crate::nal::golomb::WriteGolomb;

pub fn write_identity(identity: &PictureIdentity, parameters: &Parameters, bits: &mut BitWriter) {
    let Parameters { sps, pps, .. } = parameters;
    let PictureIdentity { frame_num, structure, idr_pic_id, order_lsb, order_deltas, .. } = *identity;
    bits.put(frame_num, sps.frame_num_bits);
    if !sps.frame_mbs_only {
        bits.flag(structure.is_field());
    }
    if structure.is_field() {
        bits.put(structure.parity() as u32, 1);
    }
    if let Some(id) = idr_pic_id {
        bits.unsigned(id);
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

/// For one list. No difference may be zero.
pub fn write_modifications(steps: &[Modification], bits: &mut BitWriter) {
    const END: u32 = 3;
    bits.flag(!steps.is_empty());
    if steps.is_empty() {
        return;
    }
    for &step in steps {
        let codes = match step {
            Modification::ShortTerm(difference) => [u32::from(difference > 0), difference.unsigned_abs() - 1],
            Modification::LongTerm(number) => [2, number],
        };
        codes.into_iter().for_each(|code| bits.unsigned(code));
    }
    bits.unsigned(END);
}

/// Of a reference picture that is not an IDR one. None is the sliding window.
pub fn write_marking(operations: Option<&[Operation]>, bits: &mut BitWriter) {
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

/// What a header is to say of other pictures.
pub struct Referencing {
    pub modifications: [Vec<Modification>; 2],
    pub operations: Vec<Operation>,
}

impl SliceHeader {
    /// The same header with another identity, and with other lists and marking if they are given.
    pub fn renumber(&self, identity: &PictureIdentity, referencing: Option<&Referencing>, bits: &mut BitWriter) {
        let identity_bits = &self.opening.identity_bits;
        self.copy(0..identity_bits.start, bits);
        write_identity(identity, self.parameters(), bits);
        let Some(Referencing { modifications, operations }) = referencing else {
            return self.copy(identity_bits.end..self.data_at, bits);
        };
        self.copy(identity_bits.end..self.modification_bits.start, bits);
        for (steps, _) in modifications.iter().zip(self.references).filter(|&(_, length)| length > 0) {
            write_modifications(steps, bits);
        }
        self.copy(self.modification_bits.end..self.marking_bits.start, bits);
        if identity.idr_pic_id.is_some() {
            // Earlier pictures are still shown, and this one is a short-term reference.
            bits.put(0, 2);
        } else if identity.is_reference {
            write_marking(Some(&operations[..]).filter(|operations| !operations.is_empty()), bits);
        }
        self.copy(self.marking_bits.end..self.data_at, bits);
    }
}
