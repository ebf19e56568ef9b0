//! Cuts a picture into what one link carries of it. It only copies bytes, so a transit node does the same.

use crate::layered::picture::{Content, Fragment, Label, Picture};
use crate::layered::wire::{MOST_PIECES, PIECE_PACKETS, Piece};
use bytes::Bytes;
use containers::{PACKET, Packet};

/// A fragment goes whole if it is only so many bytes over, as the one that ends the encoder's own order is.
const SLACK_BYTES: usize = 240;

/// Cuts bases into pieces. The gears count their video's packets apart, so it counts them anew.
pub struct Slicer {
    pub next_number: u32,
    counter: u8,
}

impl Slicer {
    pub fn new(first_number: u32) -> Self {
        Self { next_number: first_number, counter: 0 }
    }

    /// None if the base is past the limit.
    pub fn pieces(&mut self, picture: &Picture) -> Option<Vec<Piece>> {
        const PIECE_BYTES: usize = PIECE_PACKETS * PACKET;
        let count = Some(picture.base.len().div_ceil(PIECE_BYTES).max(1)).filter(|&count| count <= MOST_PIECES)?;
        let mut base = picture.base.to_vec();
        for packet in base.as_chunks_mut::<PACKET>().0.iter_mut() {
            if picture.label.content != Content::Untouched && Packet(packet).pid() == picture.label.pid {
                self.counter = (self.counter + u8::from(Packet(packet).has_payload())) % 16;
                packet[3] = packet[3] & 0xF0 | self.counter;
            }
        }
        let base = Bytes::from(base);
        let first = self.next_number;
        self.next_number = first.wrapping_add(count as u32);
        let piece = |index: usize| Piece {
            number: first.wrapping_add(index as u32),
            first,
            count: count as u16,
            label: (index == 0).then_some(picture.label),
            packets: base.slice(index * PIECE_BYTES..base.len().min((index + 1) * PIECE_BYTES)),
        };
        Some((0..count).map(piece).collect())
    }
}

/// For a link that has room only for the sound and the tables.
pub fn without_video(picture: &Picture) -> Picture {
    let others = Packet::all(&picture.base).filter(|packet| packet.pid() != picture.label.pid);
    let label = Label { content: Content::NoFrame, is_damaged: true, ..picture.label };
    Picture { label, base: others.flat_map(|packet| *packet.0).collect(), fragments: Vec::new() }
}

/// The prefix that takes about so many bytes, with its headers.
pub fn prefix(fragments: &[Fragment], bytes: usize) -> Vec<Fragment> {
    let mut left = bytes;
    let mut kept = Vec::new();
    for fragment in fragments {
        let Some(room) = left.checked_sub(Fragment::OVERHEAD).filter(|&room| room >= Fragment::SHORTEST) else { break };
        let length = if fragment.bytes.len() <= room + SLACK_BYTES { fragment.bytes.len() } else { room };
        kept.push(Fragment { bytes: fragment.bytes.slice(..length), ..*fragment });
        left = room.saturating_sub(length);
    }
    kept
}
