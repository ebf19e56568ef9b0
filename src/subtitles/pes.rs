//! Gathers the PES packets of one PID.

use containers::{Packet, PesHeader, Pts};

/// No picture is larger. The length field holds other packets to 64 KiB.
const LARGEST_BYTES: usize = 8 << 20;

pub struct Pes {
    pub header: PesHeader,
    pub payload: Vec<u8>,
}

impl Pes {
    fn of(mut bytes: Vec<u8>) -> Option<Self> {
        let length = PesHeader::length(&bytes)?;
        let header = PesHeader(bytes.drain(..length).collect());
        Some(Self { header, payload: bytes })
    }

    pub fn pts(&self) -> Option<Pts> {
        self.header.pts()
    }
}

#[derive(Default)]
pub struct PesGatherer {
    partial: Option<Vec<u8>>,
    counter: Option<u8>,
}

impl PesGatherer {
    /// Returns those that the packet ends. One that has lost a packet ends there.
    pub fn push(&mut self, packet: Packet) -> Vec<Pes> {
        let mut ended = Vec::new();
        if !packet.has_payload() || packet.is_scrambled() || packet.has_error() {
            return ended;
        }
        let last_counter = self.counter.replace(packet.counter());
        let step = last_counter.map(|last| packet.counter().wrapping_sub(last) % 16);
        if packet.starts() || step.is_some_and(|step| step > 1) {
            ended.extend(self.partial.take().and_then(Pes::of));
        }
        if packet.starts() {
            self.partial = Some(Vec::new());
        } else if step == Some(0) {
            return ended;
        }
        let Some(partial) = &mut self.partial else { return ended };
        partial.extend_from_slice(packet.payload());
        let length = match partial[..] {
            // Some multiplexers let the length of a large picture wrap round.
            [_, _, _, _, high, low, ..] if !PesHeader::is_video(partial) && [high, low] != [0, 0] => {
                6 + usize::from(u16::from_be_bytes([high, low]))
            }
            _ => LARGEST_BYTES,
        };
        if partial.len() >= length {
            partial.truncate(length);
            ended.extend(self.partial.take().and_then(Pes::of));
        }
        ended
    }
}
