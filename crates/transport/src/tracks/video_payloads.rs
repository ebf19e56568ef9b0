//! H.264 (RFC 6184, in the non-interleaved mode) and HEVC (RFC 7798) in RTP payloads.
//!
//! A NAL unit goes whole if it fits, and otherwise in fragmentation units.

use codecs::nal;

/// The flags of a fragmentation unit's header, which ends with the type of its NAL unit.
const FU_START: u8 = 0x80;
const FU_END: u8 = 0x40;

/// A NAL unit, as its fragments need it.
struct Fragmentable<'a> {
    /// What each fragment has in place of the unit's header.
    payload_header: &'a [u8],
    unit_type: u8,
    body: &'a [u8],
}

impl Fragmentable<'_> {
    fn write(&self, most_bytes: usize, payloads: &mut Vec<Vec<u8>>) {
        let count = self.body.len().div_ceil(most_bytes - self.payload_header.len() - 1);
        // Packets of one size show a link's rate best.
        let fragments = self.body.chunks(self.body.len().div_ceil(count));
        let last = fragments.len() - 1;
        for (index, fragment) in fragments.enumerate() {
            let start = if index == 0 { FU_START } else { 0 };
            let end = if index == last { FU_END } else { 0 };
            payloads.push([self.payload_header, &[start | end | self.unit_type], fragment].concat());
        }
    }
}

/// The payloads of an access unit in the byte stream format. None is longer than `most_bytes`.
pub fn h264_payloads(access_unit: &[u8], most_bytes: usize) -> Vec<Vec<u8>> {
    const TYPE_MASK: u8 = 0x1F;
    /// They mean nothing where packets frame the pictures.
    const DELIMITER: u8 = 9;
    const FILLER: u8 = 12;
    /// RTP gives the types from here on a meaning of its own (table 1), so a receiver would misread such a unit.
    const FIRST_RTP_TYPE: u8 = 24;
    const FU_A: u8 = 28;
    let mut payloads = Vec::new();
    for unit in nal::units(access_unit) {
        match unit.header & TYPE_MASK {
            0 | DELIMITER | FILLER | FIRST_RTP_TYPE.. => {}
            _ if unit.body.len() <= most_bytes => payloads.push(access_unit[unit.body].to_vec()),
            unit_type => {
                let payload_header = &[unit.header & !TYPE_MASK | FU_A];
                Fragmentable { payload_header, unit_type, body: unit.payload(access_unit) }
                    .write(most_bytes, &mut payloads);
            }
        }
    }
    payloads
}

/// The same for HEVC, whose header has two bytes, with the type one bit up in the first.
pub fn hevc_payloads(access_unit: &[u8], most_bytes: usize) -> Vec<Vec<u8>> {
    const TYPE_MASK: u8 = 0x7E;
    const DELIMITER: u8 = 35;
    const FILLER: u8 = 38;
    const FIRST_RTP_TYPE: u8 = 48;
    const FU: u8 = 49;
    let mut payloads = Vec::new();
    for unit in nal::units(access_unit) {
        let Some((&layer_and_sub_layer, body)) = unit.payload(access_unit).split_first() else { continue };
        match (unit.header & TYPE_MASK) >> 1 {
            DELIMITER | FILLER | FIRST_RTP_TYPE.. => {}
            _ if unit.body.len() <= most_bytes => payloads.push(access_unit[unit.body].to_vec()),
            unit_type => {
                let payload_header = &[unit.header & !TYPE_MASK | FU << 1, layer_and_sub_layer];
                Fragmentable { payload_header, unit_type, body }.write(most_bytes, &mut payloads);
            }
        }
    }
    payloads
}

#[cfg(test)]
mod tests {
    use super::*;

    fn byte_stream(units: &[&[u8]]) -> Vec<u8> {
        units.iter().flat_map(|unit| [&[0, 0, 0, 1], *unit].concat()).collect()
    }

    #[test]
    fn small_units_go_whole_large_ones_in_even_fragments_and_what_rtp_cannot_carry_is_left_out() {
        let units: [&[u8]; 5] =
            [&[9, 0xF0], &[0x67, 1, 2], &[0x65, 1, 2, 3, 4, 5, 6, 7, 8], &[12, 0xFF, 0x80], &[28, 1]];
        let expected: [&[u8]; 3] = [&[0x67, 1, 2], &[0x7C, 0x85, 1, 2, 3, 4], &[0x7C, 0x45, 5, 6, 7, 8]];
        assert_eq!(h264_payloads(&byte_stream(&units), 8), expected);
    }

    #[test]
    fn hevc_fragments_keep_their_units_layer_and_sub_layer() {
        let units: [&[u8]; 5] =
            [&[0x46, 1, 0x50], &[0x42, 1, 2], &[0x03, 0x0A, 1, 2, 3, 4, 5, 6, 7, 8], &[0x62, 1], &[2]];
        let expected: [&[u8]; 3] = [&[0x42, 1, 2], &[0x63, 0x0A, 0x81, 1, 2, 3, 4], &[0x63, 0x0A, 0x41, 5, 6, 7, 8]];
        assert_eq!(hevc_payloads(&byte_stream(&units), 8), expected);
    }
}
