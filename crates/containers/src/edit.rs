//! Changes a transport packet in place, as a remultiplexer does.

use crate::packet::{COUNTER_MASK, PACKET, Packet, Pid, flag, write_packet};
use crate::pes::Pts;
use crate::sections::{CRC, CRC_BYTES, length_field};

/// A PCR counts 27 MHz: so many ticks to each of a timestamp's.
pub const PCR_TICKS_PER_STAMP_TICK: u64 = 300;
const FLAGS_AT: usize = 5;
const PCR_AT: usize = 6;
const PCR_BYTES: usize = 6;
/// The `table_id` of a `splice_info_section`, and where that has its `pts_adjustment` (SCTE 35, 9.6).
const CUE_TABLE_ID: u8 = 0xFC;
const ADJUSTMENT_AT: usize = 4;

fn packet(pid: Pid, field: &[u8], payload: &[u8]) -> [u8; PACKET] {
    let mut bytes = Vec::with_capacity(PACKET);
    write_packet(&mut bytes, pid, false, 0, field, payload);
    std::array::from_fn(|at| bytes[at])
}

pub fn null_packet() -> [u8; PACKET] {
    packet(Pid::NULL, &[], &[0xFF; crate::PAYLOAD])
}

/// It has only a PCR, which is yet to be set.
pub fn pcr_packet(pid: Pid) -> [u8; PACKET] {
    packet(pid, &[flag::HAS_PCR, 0, 0, 0, 0, 0, 0], &[])
}

pub fn set_pid(bytes: &mut [u8; PACKET], pid: Pid) {
    let [high, low] = pid.0.to_be_bytes();
    bytes[1] = bytes[1] & 0xE0 | high;
    bytes[2] = low;
}

pub fn set_counter(bytes: &mut [u8; PACKET], counter: u8) {
    bytes[3] = bytes[3] & !COUNTER_MASK | counter & COUNTER_MASK;
}

/// A packet with no flags stays as it is.
pub fn set_discontinuity(bytes: &mut [u8; PACKET], is_discontinuous: bool) {
    if !Packet(bytes).field().is_empty() {
        bytes[FLAGS_AT] =
            bytes[FLAGS_AT] & !flag::DISCONTINUITY | if is_discontinuous { flag::DISCONTINUITY } else { 0 };
    }
}

/// Of a packet that has one, in ticks of 27 MHz. It wraps.
pub fn set_exact_pcr(bytes: &mut [u8; PACKET], ticks: u64) {
    const RESERVED: u64 = 0x7E00;
    let field = (ticks / PCR_TICKS_PER_STAMP_TICK) << 15 | RESERVED | (ticks % PCR_TICKS_PER_STAMP_TICK);
    bytes[PCR_AT..][..PCR_BYTES].copy_from_slice(&field.to_be_bytes()[2..]);
}

/// Stuffing takes its place.
pub fn remove_pcr(bytes: &mut [u8; PACKET]) {
    let end = FLAGS_AT + Packet(bytes).field().len();
    if Packet(bytes).pcr().is_some() && end >= PCR_AT + PCR_BYTES {
        bytes.copy_within(PCR_AT + PCR_BYTES..end, PCR_AT);
        bytes[end - PCR_BYTES..end].fill(0xFF);
        bytes[FLAGS_AT] &= !flag::HAS_PCR;
    }
}

/// Moves the times of an SCTE-35 cue, if the packet holds a whole one.
pub fn shift_cue(bytes: &mut [u8; PACKET], ticks: i64) {
    let packet = Packet(bytes);
    let &[0, CUE_TABLE_ID, high, low, ..] = packet.payload() else { return };
    let start = PACKET - packet.payload().len() + 1;
    let is_section = packet.starts() && !packet.is_scrambled();
    let Some(section) = bytes[start..].get_mut(..3 + length_field(high, low)) else { return };
    if !is_section || section.len() < ADJUSTMENT_AT + 5 + CRC_BYTES || CRC.checksum(section) != 0 {
        return;
    }
    let field = &mut section[ADJUSTMENT_AT..][..5];
    let old = field.iter().fold(0, |value, &byte| value << 8 | u64::from(byte));
    let new = old >> 33 << 33 | Pts(old).plus(ticks).0;
    field.copy_from_slice(&new.to_be_bytes()[3..]);
    let (body, crc) = section.split_at_mut(section.len() - CRC_BYTES);
    crc.copy_from_slice(&CRC.checksum(body).to_be_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sections::{sealed, write_section};

    #[test]
    fn a_pcr_wraps_and_its_removal_keeps_the_rest_of_the_field() {
        let flags = flag::HAS_PCR | flag::HAS_SPLICE_COUNTDOWN;
        let mut bytes = packet(Pid(0x44), &[flags, 0, 0, 0, 0, 0, 0, 9], &[7; 100]);
        set_exact_pcr(&mut bytes, ((1 << 33) + 5) * 300 + 299);
        assert_eq!((Packet(&bytes).pcr(), &bytes[10..12]), (Some(5), &[0xFF, 43][..]));
        remove_pcr(&mut bytes);
        assert_eq!(bytes, packet(Pid(0x44), &[flag::HAS_SPLICE_COUNTDOWN, 9], &[7; 100]));
    }

    #[test]
    fn a_cue_is_moved_by_its_adjustment() {
        let cue = |adjustment: [u8; 5]| {
            let section =
                sealed([&[CUE_TABLE_ID, 0x30, 17, 0][..], &adjustment, &[0, 0xFF, 0xF0, 0, 0, 0, 0]].concat());
            let mut out = Vec::new();
            write_section(&mut out, Pid(0x44), &mut 0, &section);
            <[u8; PACKET]>::try_from(out).unwrap()
        };
        let mut bytes = cue([0x80, 0, 0, 0, 1]);
        shift_cue(&mut bytes, -2);
        assert_eq!(bytes, cue([0x81, 0xFF, 0xFF, 0xFF, 0xFF]));
    }
}
