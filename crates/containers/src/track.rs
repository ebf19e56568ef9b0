//! Takes the video bytes out of one stream's packets, and remembers how each frame was carried.
//!
//! Frames need not begin where packets do. A frame's packets run from the one that holds its first byte up to the one
//! that holds the next frame's. So they may open with a `lead` of earlier bytes, and lack the frame's own `tail`.

use super::packet::{PACKET, Packet};
use super::pes::{PesHeader, Pts, Start};
use std::collections::VecDeque;

/// A place in the input that a packet of the video took.
#[derive(Clone, Debug)]
pub struct Slot {
    /// Which piece of the input it was.
    pub at: u64,
    /// The adaptation field, which stays here whatever becomes of the payload.
    pub field: Box<[u8]>,
}

/// What must begin in a PES packet for its timestamp to belong to a picture (H.222.0 2.4.3.7).
#[derive(Clone, Copy, Debug, Default)]
pub enum Timed {
    /// In MPEG-1 and MPEG-2.
    #[default]
    PictureHeader,
    /// In H.264 and HEVC.
    AccessUnit,
}

/// How one frame was carried.
#[derive(Clone, Debug, Default)]
pub struct Carriage {
    pub(super) slots: Vec<Slot>,
    /// Where its packets begin and end in the input. The end is that of the input so far, if no later frame has begun.
    pub span: std::ops::Range<u64>,
    pub(super) lead: Vec<u8>,
    /// By offset from the start of the lead.
    pub(super) headers: Vec<(usize, PesHeader)>,
    pub(super) tail: usize,
    /// What a PES packet that began earlier has yet to deliver, if it stated its length.
    pub(super) owed: Option<usize>,
    /// The continuity counter before its packets, and after.
    pub(super) counters: [u8; 2],
    /// Its packets cannot be taken apart.
    pub scrambled: bool,
    pub timed: Timed,
    /// The decoding time of the access unit after it, if that has begun and has one.
    pub next_dts: Option<Pts>,
}

impl Carriage {
    pub fn dts(&self) -> Option<Pts> {
        self.headers.iter().find_map(|(_, header)| header.dts())
    }

    /// For a frame that is no longer a place to start.
    pub fn without_random_access(&self) -> Self {
        const RANDOM_ACCESS_AND_PRIORITY: u8 = 0x60;
        let mut carriage = self.clone();
        for flags in carriage.slots.iter_mut().filter_map(|slot| slot.field.first_mut()) {
            *flags &= !RANDOM_ACCESS_AND_PRIORITY;
        }
        carriage
    }

    pub fn pts(&self) -> Option<Pts> {
        self.headers.iter().find_map(|(_, header)| header.pts())
    }

    /// What is left of the frame once these, its first packets, have been sent. None if it cannot change its length there.
    pub fn after<'a>(&self, sent: impl Iterator<Item = Packet<'a>>) -> Option<Remainder> {
        let mut track = Track::default();
        sent.for_each(|packet| _ = track.push_packet(0, packet));
        let has_own_header = self.lead.is_empty() && self.headers.first().is_some_and(|(offset, _)| *offset == 0);
        if !has_own_header || self.scrambled || track.after_header || track.owed.is_some() {
            return None;
        }
        let offset = track.given as usize;
        let slots = self.slots.get(track.entries.len()..)?.to_vec();
        let headers = self.headers.iter().filter_map(|(at, header)| Some((at.checked_sub(offset)?, header.clone())));
        let carriage = Self {
            span: slots.first()?.at..self.span.end,
            slots,
            headers: headers.collect(),
            owed: None,
            counters: [track.counter?, self.counters[1]],
            ..self.clone()
        };
        Some(Remainder { offset, carriage })
    }
}

/// The end of a frame.
pub struct Remainder {
    /// Where it begins, in the frame's bytes.
    pub offset: usize,
    pub carriage: Carriage,
}

struct Entry {
    slot: Slot,
    /// Of its first video byte, from the start of the stream.
    offset: u64,
    /// It goes on with a PES header, or with the payload after a header that had a packet to itself.
    bound: bool,
    owed: Option<usize>,
    counter_before: u8,
}

#[derive(Default)]
pub struct Track {
    entries: VecDeque<Entry>,
    headers: VecDeque<(u64, PesHeader)>,
    lead: Vec<u8>,
    /// Video bytes given out, and of those, the ones cut into frames.
    given: u64,
    cut: u64,
    partial_header: Option<Vec<u8>>,
    after_header: bool,
    owed: Option<usize>,
    counter: Option<u8>,
    last_payload: Vec<u8>,
    scrambled: bool,
    pes_scrambled: bool,
}

impl Track {
    /// Whether `packet` is scrambled and those in hand are not, or the reverse. If so, cut them all first.
    pub fn changes_scrambling(&self, packet: Packet) -> bool {
        !self.entries.is_empty() && packet.has_payload() && self.is_scrambled(packet) != self.scrambled
    }

    fn is_scrambled(&self, packet: Packet) -> bool {
        let in_pes = matches!(packet.payload(), [0, 0, 1, _, _, _, 0x90..=0xBF, ..]);
        packet.is_scrambled() || if packet.starts() { in_pes } else { self.pes_scrambled }
    }

    /// The first piece that no frame has taken yet.
    pub fn oldest(&self) -> Option<u64> {
        self.entries.front().map(|entry| entry.slot.at)
    }

    /// Takes the `at`th piece of a transport stream, and returns its video bytes.
    pub fn push_packet<'a>(&mut self, at: u64, packet: Packet<'a>) -> &'a [u8] {
        let first_counter = packet.counter().wrapping_sub(packet.has_payload().into()) & 15;
        let (before, mut payload) = (*self.counter.get_or_insert(first_counter), packet.payload());
        self.enter(at, packet.field(), packet.starts());
        if !packet.has_payload() || (packet.counter() == before && payload == self.last_payload) {
            return &[];
        }
        self.counter = Some(packet.counter());
        self.last_payload.clear();
        self.last_payload.extend_from_slice(payload);
        self.scrambled = self.is_scrambled(packet);
        self.pes_scrambled = self.scrambled && !packet.is_scrambled();
        if self.scrambled {
            (self.partial_header, self.owed, self.after_header) = (None, None, false);
            return &[];
        }
        if packet.starts() {
            self.partial_header = Some(Vec::with_capacity(PACKET));
        }
        if let Some(mut partial) = self.partial_header.take() {
            partial.extend_from_slice(payload);
            match PesHeader::measure(&partial) {
                Start::Incomplete => (self.partial_header, payload) = (Some(partial), &[]),
                Start::NotPes => self.owed = None,
                Start::Header { length } => {
                    payload = &payload[payload.len().saturating_sub(partial.len() - length)..];
                    let header = PesHeader(partial[..length].to_vec());
                    self.owed = header.promised();
                    self.headers.push_back((self.given, header));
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
        self.headers.push_back((self.given, header));
        Some(self.push_bare(at, &bytes[length..]))
    }

    pub fn push_bare<'a>(&mut self, at: u64, bytes: &'a [u8]) -> &'a [u8] {
        self.enter(at, &[], true);
        self.give(bytes)
    }

    fn enter(&mut self, at: u64, field: &[u8], starts: bool) {
        let (slot, bound) = (Slot { at, field: field.into() }, self.after_header && !starts);
        let counter_before = self.counter.unwrap_or(0);
        self.entries.push_back(Entry { slot, offset: self.given, bound, owed: self.owed, counter_before });
    }

    fn give<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        self.after_header &= bytes.is_empty();
        self.given += bytes.len() as u64;
        // A packet that runs past its stated length has shown that the length means nothing.
        self.owed = self.owed.and_then(|owed| owed.checked_sub(bytes.len()));
        bytes
    }

    /// The decoding time of an access unit that begins at `end`, after the one that begins at the last cut.
    fn dts_at(&self, end: u64) -> Option<Pts> {
        // The zero byte before a start code may be in the packet before.
        let offsets = self.cut + 2..=end + 1;
        self.headers.iter().rev().filter(|(offset, _)| offsets.contains(offset)).find_map(|(_, header)| header.dts())
    }

    /// `frame` is the next of the bytes given out, or all of them. `now` counts the pieces of the input so far.
    pub fn cut(&mut self, frame: &[u8], timed: Timed, now: u64) -> Carriage {
        let (start, end) = (self.cut - self.lead.len() as u64, self.cut + frame.len() as u64);
        let mut count = self.entries.len();
        if end < self.given {
            count = self.entries.partition_point(|entry| entry.offset <= end).saturating_sub(1);
            while count > 0 && self.entries[count].bound {
                count -= 1;
            }
        }
        let counter = self.counter.unwrap_or(0);
        let state = |entry: Option<&Entry>| entry.map_or((now, counter), |e| (e.slot.at, e.counter_before));
        let (first, next) = (state(self.entries.front()), state(self.entries.get(count)));
        let next_offset = self.entries.get(count).map_or(end, |entry| entry.offset);
        let own_headers = self.headers.iter().take_while(|(offset, _)| *offset < end || end == self.given);
        let carriage = Carriage {
            span: first.0..next.0,
            headers: own_headers.map(|(offset, header)| ((offset - start) as usize, header.clone())).collect(),
            lead: self.lead.clone(),
            tail: (end - next_offset) as usize,
            owed: self.entries.front().map_or(self.owed, |entry| entry.owed),
            counters: [first.1, next.1],
            scrambled: self.scrambled,
            timed,
            next_dts: self.dts_at(end),
            slots: self.entries.drain(..count).map(|entry| entry.slot).collect(),
        };
        self.lead.extend_from_slice(&frame[frame.len().saturating_sub(carriage.tail)..]);
        self.lead.drain(..self.lead.len() - carriage.tail);
        self.headers.retain(|(offset, _)| *offset >= next_offset && end < self.given);
        self.cut = end;
        carriage
    }
}
