//! Takes the video bytes out of one stream's packets, and remembers how each frame was carried.

use super::carriage::{Carriage, PlacedHeader, Remainder, Slot, Timed};
use crate::packet::{COUNTER_MASK, PACKET, Packet};
use crate::pes::{PesHeader, Pts, Start};
use std::collections::VecDeque;

/// A PES header that no frame has taken yet.
struct PendingHeader {
    /// Of the video byte that follows it, from the start of the stream.
    offset: u64,
    header: PesHeader,
}

/// A packet that no frame has taken yet.
struct PendingPacket {
    slot: Slot,
    /// Of its first video byte, from the start of the stream.
    offset: u64,
    /// It goes on with a PES header, or with the payload after a header that had a packet to itself.
    is_bound_to_previous: bool,
    owed: Option<usize>,
    counter_before: u8,
}

#[derive(Default)]
pub struct Track {
    packets: VecDeque<PendingPacket>,
    headers: VecDeque<PendingHeader>,
    lead: Vec<u8>,
    /// Video bytes given out, and of those, the ones cut into frames.
    given_bytes: u64,
    cut_bytes: u64,
    partial_header: Option<Vec<u8>>,
    after_header: bool,
    /// What the open PES packet has yet to deliver, if it stated its length.
    owed: Option<usize>,
    counter: Option<u8>,
    last_payload: Vec<u8>,
    scrambled: bool,
    pes_scrambled: bool,
}

impl Track {
    /// Whether `packet` is scrambled and those in hand are not, or the reverse. If so, cut them all first.
    pub fn changes_scrambling(&self, packet: Packet) -> bool {
        !self.packets.is_empty() && packet.has_payload() && self.is_scrambled(packet) != self.scrambled
    }

    fn is_scrambled(&self, packet: Packet) -> bool {
        let in_pes = matches!(packet.payload(), [0, 0, 1, _, _, _, 0x90..=0xBF, ..]);
        packet.is_scrambled() || if packet.starts() { in_pes } else { self.pes_scrambled }
    }

    /// The first piece that no frame has taken yet.
    pub fn oldest(&self) -> Option<u64> {
        self.packets.front().map(|packet| packet.slot.at)
    }

    /// Takes the `at`th piece of a transport stream, and returns its video bytes.
    pub fn push_packet<'a>(&mut self, at: u64, packet: Packet<'a>) -> &'a [u8] {
        let first_counter = packet.counter().wrapping_sub(packet.has_payload().into()) & COUNTER_MASK;
        let before = *self.counter.get_or_insert(first_counter);
        let mut payload = packet.payload();
        self.note_packet(at, packet.field(), packet.starts());
        if !packet.has_payload() || (packet.counter() == before && payload == self.last_payload) {
            return &[];
        }
        self.counter = Some(packet.counter());
        self.last_payload.clear();
        self.last_payload.extend_from_slice(payload);
        self.scrambled = self.is_scrambled(packet);
        self.pes_scrambled = self.scrambled && !packet.is_scrambled();
        if self.scrambled {
            self.partial_header = None;
            self.owed = None;
            self.after_header = false;
            return &[];
        }
        if packet.starts() {
            self.partial_header = Some(Vec::with_capacity(PACKET));
        }
        if let Some(mut partial) = self.partial_header.take() {
            partial.extend_from_slice(payload);
            match PesHeader::measure(&partial) {
                Start::Incomplete => {
                    self.partial_header = Some(partial);
                    payload = &[];
                }
                Start::NotPes => self.owed = None,
                Start::Header { length } => {
                    payload = &payload[payload.len().saturating_sub(partial.len() - length)..];
                    let header = PesHeader(partial[..length].to_vec());
                    self.owed = header.promised();
                    self.headers.push_back(PendingHeader { offset: self.given_bytes, header });
                }
            }
            self.after_header = true;
        }
        self.give(payload)
    }

    /// Takes a program stream's packet, and returns its video bytes; or declines one that is damaged or scrambled.
    pub fn push_pes<'a>(&mut self, at: u64, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let Start::Header { length } = PesHeader::measure(bytes) else { return None };
        let header = Some(PesHeader(bytes[..length].to_vec())).filter(|header| !header.is_scrambled())?;
        self.headers.push_back(PendingHeader { offset: self.given_bytes, header });
        Some(self.push_bare(at, &bytes[length..]))
    }

    pub fn push_bare<'a>(&mut self, at: u64, bytes: &'a [u8]) -> &'a [u8] {
        self.note_packet(at, &[], true);
        self.give(bytes)
    }

    fn note_packet(&mut self, at: u64, field: &[u8], starts: bool) {
        let slot = Slot { at, field: field.into() };
        let is_bound_to_previous = self.after_header && !starts;
        let counter_before = self.counter.unwrap_or(0);
        self.packets.push_back(PendingPacket {
            slot,
            offset: self.given_bytes,
            is_bound_to_previous,
            owed: self.owed,
            counter_before,
        });
    }

    fn give<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        self.after_header &= bytes.is_empty();
        self.given_bytes += bytes.len() as u64;
        // A packet that runs past its stated length has shown that the length means nothing.
        self.owed = self.owed.and_then(|owed| owed.checked_sub(bytes.len()));
        bytes
    }

    /// Whether a PES packet's payload begins so many bytes after the last cut.
    pub fn has_header_at(&self, length: usize) -> bool {
        self.headers.iter().any(|own| own.offset == self.cut_bytes + length as u64)
    }

    /// The decoding time of an access unit that begins at `end`, after the one that begins at the last cut.
    fn dts_at(&self, end: u64) -> Option<Pts> {
        // The zero byte before a start code may be in the packet before.
        let offsets = self.cut_bytes + 2..=end + 1;
        self.headers.iter().rev().filter(|own| offsets.contains(&own.offset)).find_map(|own| own.header.dts())
    }

    /// `frame` is the next of the bytes given out, or all of them. `now` counts the pieces of the input so far.
    pub fn cut(&mut self, frame: &[u8], timed: Timed, now: u64) -> Carriage {
        let start = self.cut_bytes - self.lead.len() as u64;
        let end = self.cut_bytes + frame.len() as u64;
        let mut count = self.packets.len();
        if end < self.given_bytes {
            count = self.packets.partition_point(|packet| packet.offset <= end).saturating_sub(1);
            while count > 0 && self.packets[count].is_bound_to_previous {
                count -= 1;
            }
        }
        let counter = self.counter.unwrap_or(0);
        let first = self.packets.front();
        let next = self.packets.get(count);
        let next_offset = next.map_or(end, |packet| packet.offset);
        let own_headers = self.headers.iter().take_while(|own| own.offset < end || end == self.given_bytes);
        let placed =
            |own: &PendingHeader| PlacedHeader { offset: (own.offset - start) as usize, header: own.header.clone() };
        let carriage = Carriage {
            span: first.map_or(now, |packet| packet.slot.at)..next.map_or(now, |packet| packet.slot.at),
            headers: own_headers.map(placed).collect(),
            lead: self.lead.clone(),
            tail: (end - next_offset) as usize,
            owed: first.map_or(self.owed, |packet| packet.owed),
            counter_before: first.map_or(counter, |packet| packet.counter_before),
            counter_after: next.map_or(counter, |packet| packet.counter_before),
            scrambled: self.scrambled,
            timed,
            next_dts: self.dts_at(end),
            slots: self.packets.drain(..count).map(|packet| packet.slot).collect(),
        };
        self.lead.extend_from_slice(&frame[frame.len().saturating_sub(carriage.tail)..]);
        self.lead.drain(..self.lead.len() - carriage.tail);
        self.headers.retain(|own| own.offset >= next_offset && end < self.given_bytes);
        self.cut_bytes = end;
        carriage
    }
}

impl Carriage {
    /// What is left of the frame once these, its first packets, have been sent. None if it cannot change its length
    /// there.
    pub fn after<'a>(&self, sent: impl Iterator<Item = Packet<'a>>) -> Option<Remainder> {
        let mut track = Track::default();
        for packet in sent {
            track.push_packet(0, packet);
        }
        let has_own_header = self.lead.is_empty() && self.headers.first().is_some_and(|first| first.offset == 0);
        if !has_own_header || self.scrambled || track.after_header || track.owed.is_some() {
            return None;
        }
        let offset = track.given_bytes as usize;
        let slots = self.slots.get(track.packets.len()..)?.to_vec();
        let headers = self.headers.iter().filter_map(|own| {
            Some(PlacedHeader { offset: own.offset.checked_sub(offset)?, header: own.header.clone() })
        });
        let carriage = Self {
            span: slots.first()?.at..self.span.end,
            slots,
            headers: headers.collect(),
            owed: None,
            counter_before: track.counter?,
            ..self.clone()
        };
        Some(Remainder { offset, carriage })
    }
}
