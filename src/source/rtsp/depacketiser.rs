//! Takes NAL units out of RTP payloads: H.264's (RFC 6184) and HEVC's (RFC 7798). No I/O.

use codecs::nal;
use containers::Coding;

/// What a payload's header says it is.
enum Packet<'a> {
    Whole(&'a [u8]),
    /// Units, each behind two bytes of length.
    Aggregate(&'a [u8]),
    Fragment {
        header: Vec<u8>,
        starts: bool,
        ends: bool,
        bytes: &'a [u8],
    },
    Other,
}

impl<'a> Packet<'a> {
    fn fragment(header: Vec<u8>, flags: u8, bytes: &'a [u8]) -> Self {
        Self::Fragment { header, starts: flags & 0x80 != 0, ends: flags & 0x40 != 0, bytes }
    }

    fn of_h264(payload: &'a [u8]) -> Self {
        const STAP_A: u8 = 24;
        const FU_A: u8 = 28;
        match (payload.first().map(|header| header & 31), payload) {
            (Some(0..STAP_A), _) => Self::Whole(payload),
            (Some(STAP_A), [_, units @ ..]) => Self::Aggregate(units),
            (Some(FU_A), [indicator, flags, bytes @ ..]) => {
                Self::fragment(vec![indicator & 0x60 | flags & 31], *flags, bytes)
            }
            _ => Self::Other,
        }
    }

    fn of_hevc(payload: &'a [u8]) -> Self {
        const AGGREGATION: u8 = 48;
        const FRAGMENTATION: u8 = 49;
        match (payload.first().map(|header| header >> 1 & 63), payload) {
            (Some(0..AGGREGATION), [_, _, ..]) => Self::Whole(payload),
            (Some(AGGREGATION), [_, _, units @ ..]) => Self::Aggregate(units),
            (Some(FRAGMENTATION), [first, second, flags, bytes @ ..]) => {
                Self::fragment(vec![first & 1 | (flags & 63) << 1, *second], *flags, bytes)
            }
            _ => Self::Other,
        }
    }
}

/// Some cameras send several units as one, with start codes between them or before them.
pub fn split(bytes: &[u8], out: &mut Vec<Vec<u8>>) {
    let first_code = nal::find_start_code(bytes, 0);
    let first = &bytes[..first_code.map_or(bytes.len(), |at| nal::with_zero_byte(bytes, at))];
    // A lone header before a start code is the fragmentation's, not a unit.
    if first.len() > if first_code.is_some() { 2 } else { 0 } {
        out.push(first.to_vec());
    }
    if first_code.is_some() {
        out.extend(nal::units(bytes).map(|unit| bytes[unit.body].to_vec()));
    }
}

pub struct Depacketiser {
    coding: Coding,
    /// The unit whose fragments are coming.
    partial: Option<Vec<u8>>,
}

impl Depacketiser {
    pub fn new(coding: Coding) -> Self {
        Self { coding, partial: None }
    }

    pub fn held_bytes(&self) -> usize {
        self.partial.as_ref().map_or(0, Vec::len)
    }

    /// Whether the payload goes on with a unit. If not, `close` must come first.
    pub fn continues(&self, payload: &[u8]) -> bool {
        matches!(self.packet(payload), Packet::Fragment { starts: false, .. } | Packet::Other)
    }

    /// Gives up the unit in hand, whose end was lost or never marked. A decoder conceals what it lacks.
    pub fn close(&mut self, out: &mut Vec<Vec<u8>>) {
        if let Some(unit) = self.partial.take() {
            split(&unit, out);
        }
    }

    fn packet<'a>(&self, payload: &'a [u8]) -> Packet<'a> {
        if self.coding == Coding::H264 { Packet::of_h264(payload) } else { Packet::of_hevc(payload) }
    }

    pub fn push(&mut self, payload: &[u8], out: &mut Vec<Vec<u8>>) {
        match self.packet(payload) {
            Packet::Whole(unit) => split(unit, out),
            Packet::Aggregate(mut rest) => {
                while let Some((&length, after)) = rest.split_first_chunk() {
                    let Some((unit, after)) = after.split_at_checked(u16::from_be_bytes(length).into()) else { break };
                    split(unit, out);
                    rest = after;
                }
            }
            Packet::Fragment { header, starts, ends, bytes } => {
                if starts {
                    self.partial = Some(header);
                }
                if let Some(unit) = &mut self.partial {
                    unit.extend_from_slice(bytes);
                }
                if ends {
                    self.close(out);
                }
            }
            Packet::Other => {}
        }
    }
}
