//! What a segment begins with, so that a player can open it by itself.

use super::area_notes;
use super::layout::SEGMENT_VERSION;
use containers::{PACKET, Packet, Pid, write_packet};
use transrate::file::Part;

const MAGIC: &[u8; 4] = b"avtd";

/// Packets that the source did not send here: its tables, and any parameter sets that the first picture lacks.
#[derive(Clone, Debug, Default)]
pub struct Preamble(pub Vec<u8>);

impl Preamble {
    /// Behind a null packet that says how many they are.
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let count = (self.0.len() / PACKET) as u32;
        let mut payload = [&MAGIC[..], &SEGMENT_VERSION.to_be_bytes(), &count.to_be_bytes()].concat();
        payload.resize(PACKET - 4, 0xFF);
        write_packet(out, Pid::NULL, false, 0, &[], &payload);
        out.extend_from_slice(&self.0);
    }

    /// Where the source's own packets begin in a segment. None unless it is one of ours.
    pub fn length(segment: &[u8]) -> Option<usize> {
        let first = Packet::all(segment).next().filter(|packet| packet.pid() == Pid::NULL)?;
        let [magic, version, count, ..] = first.payload().as_chunks().0 else { return None };
        let length = PACKET * (1 + u32::from_be_bytes(*count) as usize);
        (magic == MAGIC && u32::from_be_bytes(*version) == SEGMENT_VERSION).then_some(length.min(segment.len()))
    }
}

/// A segment's file, taken apart.
pub struct StoredPart {
    /// The null packet that it begins with.
    pub header: Vec<u8>,
    pub part: Part,
}

impl StoredPart {
    /// None unless it is one of ours.
    pub fn of(segment: &[u8]) -> Option<Self> {
        let (opening, stored) = segment.split_at(Preamble::length(segment)?);
        let (header, preamble) = opening.split_at_checked(PACKET)?;
        let (packets, notes) = area_notes::separate(stored);
        Some(Self { header: header.into(), part: Part { preamble: preamble.into(), packets, notes } })
    }
}
