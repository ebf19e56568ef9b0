//! Cuts a frame's new bytes into packets, and gives each a place among the pieces of the input.
//!
//! They are spread over the old packets' places, so that none arrives later than its share of the source did.

use super::carriage::Carriage;
use crate::packet::{COUNTER_MASK, Pid, room, write_packet};
use crate::pes::PesHeader;

/// The payload of a program stream's packet: with its headers, about a DVD sector.
pub const PES_PAYLOAD: usize = 2016;

/// Video bytes, after a PES header or after whatever went before.
#[derive(Default)]
pub struct PesRun {
    pub header: Option<PesHeader>,
    pub bytes: Vec<u8>,
}

fn total_bytes(runs: &[PesRun]) -> usize {
    runs.iter().map(|run| run.bytes.len()).sum()
}

#[derive(Debug)]
struct PlacedPacket {
    /// The piece of the input that it goes before.
    before: u64,
    /// Where it ends in the bytes.
    end: usize,
}

/// What to send for a frame.
#[derive(Debug, Default)]
pub struct Rewrapped {
    /// Whether the source's own packets go out too, after the new ones.
    pub keeps_source: bool,
    pub(super) bytes: Vec<u8>,
    packets: Vec<PlacedPacket>,
    /// How many of them have been given out.
    given: usize,
}

impl Rewrapped {
    pub(super) fn untouched() -> Self {
        Self { keeps_source: true, ..Self::default() }
    }

    pub fn is_untouched(&self) -> bool {
        self.keeps_source && self.packets.is_empty()
    }

    /// The next new packet that is due by the `at`th piece of the input.
    pub fn next_due(&mut self, at: u64) -> Option<&[u8]> {
        let end = self.packets.get(self.given).filter(|packet| packet.before <= at)?.end;
        let start = self.given.checked_sub(1).map_or(0, |last| self.packets[last].end);
        self.given += 1;
        Some(&self.bytes[start..end])
    }

    /// Makes a packet of the bytes since the last.
    pub(super) fn place(&mut self, before: u64) {
        self.packets.push(PlacedPacket { before, end: self.bytes.len() });
    }

    /// With a generous guess at the headers and the stuffing.
    pub(super) fn reserve_for(&mut self, runs: &[PesRun]) {
        let total = total_bytes(runs);
        self.bytes.reserve(total + total / 16 + 1024);
    }

    pub(super) fn pack_elementary(&mut self, carriage: &Carriage, runs: &[PesRun]) {
        for run in runs {
            self.bytes.extend_from_slice(&run.bytes);
        }
        self.place(carriage.span.start);
    }

    /// `bare` is the header for the packets that have none of their own.
    pub(super) fn pack_program(&mut self, carriage: &Carriage, runs: &[PesRun], bare: &PesHeader) {
        let total = total_bytes(runs).max(1);
        let mut sent = 0;
        for run in runs {
            for (index, payload) in run.bytes.chunks(PES_PAYLOAD).enumerate() {
                let header = run.header.as_ref().filter(|_| index == 0).unwrap_or(bare);
                header.write(&mut self.bytes, Some(payload.len()));
                self.bytes.extend_from_slice(payload);
                let slot = carriage.slots.get(sent * carriage.slots.len() / total);
                self.place(slot.map_or(carriage.span.start, |slot| slot.at));
                sent += payload.len();
            }
        }
    }

    /// Takes the continuity counter of the packet before these, and returns that of their last.
    pub(super) fn pack_transport(&mut self, carriage: &Carriage, runs: &[PesRun], pid: Pid, mut counter: u8) -> u8 {
        let mut pes_bytes = Vec::new();
        let mut pes_starts = Vec::new();
        for run in runs {
            if let Some(header) = &run.header {
                pes_starts.push(pes_bytes.len());
                header.write(&mut pes_bytes, None);
            }
            pes_bytes.extend_from_slice(&run.bytes);
        }
        // Writes one packet from `sent` on, and returns how far that got.
        let mut send = |sent: usize, at: u64, field: &[u8]| {
            let next = pes_starts.partition_point(|&start| start <= sent);
            let end = (sent + room(field)).min(*pes_starts.get(next).unwrap_or(&pes_bytes.len()));
            counter = (counter + u8::from(end > sent)) & COUNTER_MASK;
            let opens = end > sent && pes_starts[..next].last() == Some(&sent);
            write_packet(&mut self.bytes, pid, opens, counter, field, &pes_bytes[sent..end]);
            self.place(at);
            end
        };
        let mut sent = 0;
        for (index, slot) in carriage.slots.iter().enumerate() {
            if !slot.field.is_empty() {
                sent = send(sent, slot.at, &slot.field);
            }
            while sent * carriage.slots.len() < pes_bytes.len() * (index + 1) {
                sent = send(sent, slot.at, &[]);
            }
        }
        while sent < pes_bytes.len() {
            sent = send(sent, carriage.span.start, &[]);
        }
        counter
    }
}
