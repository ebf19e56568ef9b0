//! Merges remuxed frames back among a stream's other packets. Those stay in order, and each piece of video waits until
//! it is known what becomes of its frame.

use super::packing::Rewrapped;
use crate::format::Format;
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The video stream of this number.
    Track(usize),
    /// Null packets and padding, which a shrunk stream does without.
    Padding,
    /// It goes out only if something in its pack does.
    PackHeader,
    Other,
}

/// A guess at what a batch takes in memory besides its contents.
const BATCH_OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Copy)]
struct OwnedPiece {
    length: usize,
    owner: Owner,
}

struct SettledFrame {
    /// The piece of the input at which its packets end.
    end: u64,
    rewrapped: Rewrapped,
}

/// Consecutive pieces of the input.
#[derive(Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    pieces: Vec<OwnedPiece>,
}

impl Batch {
    /// The bytes that it holds.
    pub fn footprint(&self) -> usize {
        BATCH_OVERHEAD_BYTES + self.bytes.capacity() + size_of_val(&self.pieces[..])
    }

    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        self.pieces.iter().filter_map(move |piece| rest.split_off(..piece.length))
    }

    pub fn push(&mut self, bytes: &[u8], owner: Owner) {
        self.bytes.extend_from_slice(bytes);
        self.pieces.push(OwnedPiece { length: bytes.len(), owner });
    }
}

pub struct Interleaver {
    format: Format,
    batches: VecDeque<Batch>,
    /// The next piece: its number in the input, its index in the first batch, and its offset there.
    at: u64,
    index: usize,
    offset: usize,
    /// By track.
    frames: Vec<VecDeque<SettledFrame>>,
    has_shrunk: bool,
    pack_header: Vec<u8>,
}

impl Interleaver {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            batches: VecDeque::new(),
            at: 0,
            index: 0,
            offset: 0,
            frames: Vec::new(),
            has_shrunk: false,
            pack_header: Vec::new(),
        }
    }

    pub fn push_batch(&mut self, batch: Batch) {
        self.batches.push_back(batch);
    }

    pub fn push_frame(&mut self, track: usize, end: u64, rewrapped: Rewrapped) {
        self.has_shrunk |= !rewrapped.keeps_source;
        if self.frames.len() <= track {
            self.frames.resize_with(track + 1, VecDeque::new);
        }
        self.frames[track].push_back(SettledFrame { end, rewrapped });
    }

    /// Appends all that is settled.
    pub fn drain(&mut self, out: &mut Vec<u8>) {
        while let Some(batch) = self.batches.front() {
            let Some(&OwnedPiece { length, owner }) = batch.pieces.get(self.index) else {
                self.batches.pop_front();
                self.index = 0;
                self.offset = 0;
                continue;
            };
            let piece = &batch.bytes[self.offset..][..length];
            let mut emit = |bytes: &[u8], is_new: bool| {
                out.append(&mut self.pack_header);
                match self.format {
                    Format::Transport(framing) if is_new => framing.wrap(bytes, piece, out),
                    _ => out.extend_from_slice(bytes),
                }
            };
            match owner {
                Owner::Padding if self.has_shrunk => {}
                Owner::PackHeader if self.has_shrunk => piece.clone_into(&mut self.pack_header),
                Owner::Padding | Owner::PackHeader | Owner::Other => emit(piece, false),
                Owner::Track(track) => loop {
                    let Some(frames) = self.frames.get_mut(track) else { return };
                    let Some(SettledFrame { end, rewrapped: frame }) = frames.front_mut() else { return };
                    while let Some(packet) = frame.next_due(self.at) {
                        emit(packet, true);
                    }
                    if self.at < *end {
                        if frame.keeps_source {
                            emit(piece, false);
                        }
                        break;
                    }
                    frames.pop_front();
                },
            }
            self.at += 1;
            self.index += 1;
            self.offset += length;
        }
    }
}
