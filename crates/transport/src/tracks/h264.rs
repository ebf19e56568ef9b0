//! H.264 in RTP payloads, in the non-interleaved mode (RFC 6184).

use codecs::nal;

const TYPE_MASK: u8 = 0x1F;
/// They mean nothing where packets frame the pictures.
const DELIMITER: u8 = 9;
const FILLER: u8 = 12;
/// RTP gives the types from here on a meaning of its own (table 1), so a receiver would misread such a unit.
const FIRST_RTP_TYPE: u8 = 24;
/// A fragmentation unit (5.8), with the flags of its second byte.
const FU_A: u8 = 28;
const FU_START: u8 = 0x80;
const FU_END: u8 = 0x40;
const FU_HEADER_BYTES: usize = 2;

/// The payloads of an access unit in the byte stream format. None is longer than `most_bytes`.
pub fn h264_payloads(access_unit: &[u8], most_bytes: usize) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    for unit in nal::units(access_unit) {
        let kind = unit.header & TYPE_MASK;
        if matches!(kind, 0 | DELIMITER | FILLER | FIRST_RTP_TYPE..) {
            continue;
        }
        if unit.body.len() <= most_bytes {
            payloads.push(access_unit[unit.body].to_vec());
            continue;
        }
        let body = unit.payload(access_unit);
        let count = body.len().div_ceil(most_bytes - FU_HEADER_BYTES);
        // Packets of one size show a link's rate best.
        let fragments = body.chunks(body.len().div_ceil(count));
        let last = fragments.len() - 1;
        for (index, fragment) in fragments.enumerate() {
            let start = if index == 0 { FU_START } else { 0 };
            let end = if index == last { FU_END } else { 0 };
            payloads.push([&[unit.header & !TYPE_MASK | FU_A, start | end | kind], fragment].concat());
        }
    }
    payloads
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_units_go_whole_large_ones_in_even_fragments_and_what_rtp_cannot_carry_is_left_out() {
        let units: [&[u8]; 5] =
            [&[9, 0xF0], &[0x67, 1, 2], &[0x65, 1, 2, 3, 4, 5, 6, 7, 8], &[12, 0xFF, 0x80], &[28, 1]];
        let access_unit = units.map(|unit| [&[0, 0, 0, 1], unit].concat()).concat();
        let expected: [&[u8]; 3] = [&[0x67, 1, 2], &[0x7C, 0x85, 1, 2, 3, 4], &[0x7C, 0x45, 5, 6, 7, 8]];
        assert_eq!(h264_payloads(&access_unit, 8), expected);
    }
}
