//! A transport packet: 188 bytes with accessors (H.222.0 2.4.3).

use std::fmt;

pub const PACKET: usize = 188;
pub const SYNC: u8 = 0x47;
/// What a packet with no adaptation field carries.
pub const PAYLOAD: usize = 184;
/// The continuity counter has four bits.
pub const COUNTER_MASK: u8 = 15;

/// The flags that open an adaptation field (H.222.0 table 2-6).
pub mod flag {
    pub const DISCONTINUITY: u8 = 0x80;
    pub const RANDOM_ACCESS: u8 = 0x40;
    pub const PRIORITY: u8 = 0x20;
    pub const HAS_PCR: u8 = 0x10;
    pub const HAS_OPCR: u8 = 0x08;
    pub const HAS_SPLICE_COUNTDOWN: u8 = 0x04;
    pub const HAS_PRIVATE_DATA: u8 = 0x02;
    pub const HAS_EXTENSION: u8 = 0x01;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pid(pub u16);

impl Pid {
    pub const PAT: Self = Self(0);
    pub const NULL: Self = Self(0x1FFF);

    pub fn from_bytes(high: u8, low: u8) -> Self {
        Self(u16::from_be_bytes([high & 0x1F, low]))
    }
}

impl fmt::Display for Pid {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "PID {:#x}", self.0)
    }
}

#[derive(Clone, Copy)]
pub struct Packet<'a>(pub &'a [u8; PACKET]);

impl<'a> Packet<'a> {
    /// The whole packets of a buffer that is in sync.
    pub fn all(bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        bytes.as_chunks().0.iter().map(Self)
    }

    pub fn pid(self) -> Pid {
        Pid::from_bytes(self.0[1], self.0[2])
    }

    pub fn has_error(self) -> bool {
        self.0[1] & 0x80 != 0
    }

    /// `payload_unit_start_indicator`.
    pub fn starts(self) -> bool {
        self.0[1] & 0x40 != 0
    }

    pub fn is_scrambled(self) -> bool {
        self.0[3] & 0x80 != 0
    }

    pub fn has_payload(self) -> bool {
        self.0[3] & 0x10 != 0
    }

    pub fn counter(self) -> u8 {
        self.0[3] & COUNTER_MASK
    }

    /// The adaptation field after its length, stuffing and all.
    fn adaptation(self) -> Option<&'a [u8]> {
        (self.0[3] & 0x20 != 0).then(|| &self.0[5..(5 + usize::from(self.0[4])).min(PACKET)])
    }

    /// The adaptation field less its stuffing; empty if it says nothing that must be kept.
    pub fn field(self) -> &'a [u8] {
        let field = self.adaptation().unwrap_or_default();
        let Some(&flags) = field.first().filter(|&&flags| flags & !flag::PRIORITY != 0) else { return &[] };
        let count = |bit: u8| usize::from(flags & bit != 0);
        let mut length = 1 + 6 * count(flag::HAS_PCR) + 6 * count(flag::HAS_OPCR) + count(flag::HAS_SPLICE_COUNTDOWN);
        for bit in [flag::HAS_PRIVATE_DATA, flag::HAS_EXTENSION] {
            length += count(bit) * (1 + usize::from(*field.get(length).unwrap_or(&0)));
        }
        &field[..length.min(field.len())]
    }

    /// Whether its payload leaves room over.
    pub fn is_stuffed(self) -> bool {
        self.payload().len() < room(self.field())
    }

    /// `discontinuity_indicator`.
    pub fn is_discontinuous(self) -> bool {
        self.field().first().is_some_and(|flags| flags & flag::DISCONTINUITY != 0)
    }

    /// The programme clock reference, in 90 kHz ticks.
    pub fn pcr(self) -> Option<u64> {
        let &[flags, a, b, c, d, e] = self.field().first_chunk()?;
        (flags & flag::HAS_PCR != 0).then(|| u64::from_be_bytes([0, 0, 0, a, b, c, d, e]) >> 7)
    }

    pub fn payload(self) -> &'a [u8] {
        let start = self.adaptation().map_or(4, |field| 5 + field.len());
        if self.has_payload() { &self.0[start..] } else { &[] }
    }
}

/// The payload bytes that fit beside an adaptation field.
pub fn room(field: &[u8]) -> usize {
    PAYLOAD - field.len() - usize::from(!field.is_empty())
}

/// Appends a packet, stuffed as needed. `payload` must fit the `room` beside `field`.
pub fn write_packet(out: &mut Vec<u8>, pid: Pid, starts: bool, counter: u8, field: &[u8], payload: &[u8]) {
    let end = out.len() + PACKET;
    let [high, low] = pid.0.to_be_bytes();
    let control = u8::from(payload.len() < PAYLOAD) << 5 | u8::from(!payload.is_empty()) << 4;
    out.extend([SYNC, u8::from(starts) << 6 | high, low, control | counter & COUNTER_MASK]);
    if payload.len() < PAYLOAD {
        out.push((PAYLOAD - 1 - payload.len()) as u8);
        out.extend_from_slice(if field.is_empty() { &[0] } else { field });
        out.resize(end - payload.len(), 0xFF);
    }
    out.extend_from_slice(payload);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_packet_reads_back_at_every_length() {
        for field in [&[][..], &[0x50, 0, 0, 0, 1, 0xFE, 0]] {
            for length in 0..=room(field) {
                let mut out = Vec::new();
                let payload = vec![7; length];
                write_packet(&mut out, Pid(0x123), true, 9, field, &payload);
                let packet = Packet(out[..].try_into().unwrap());
                assert_eq!((packet.pid(), packet.counter(), packet.field()), (Pid(0x123), 9, field));
                assert_eq!((packet.payload(), packet.pcr()), (&payload[..], (!field.is_empty()).then_some(3)));
            }
        }
    }
}
