//! Puts a file back together: every other piece stays in order, and each video piece waits for its frame's fate.

use crate::format::Format;
use crate::remux::Rewrapped;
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

/// Consecutive pieces of the input.
#[derive(Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    pieces: Vec<(usize, Owner)>,
}

impl Batch {
    /// The bytes that it holds.
    pub fn footprint(&self) -> usize {
        256 + self.bytes.capacity() + size_of_val(&self.pieces[..])
    }

    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        self.pieces.iter().filter_map(move |&(length, _)| rest.split_off(..length))
    }

    pub fn push(&mut self, bytes: &[u8], owner: Owner) {
        self.bytes.extend_from_slice(bytes);
        self.pieces.push((bytes.len(), owner));
    }
}

pub struct Interleaver {
    format: Format,
    batches: VecDeque<Batch>,
    /// The next piece: its number in the input, its index in the first batch, and its offset there.
    at: u64,
    index: usize,
    offset: usize,
    /// For each track, its settled frames, with the piece at which each one's packets end.
    frames: Vec<VecDeque<(u64, Rewrapped)>>,
    shrunk: bool,
    pack_header: Vec<u8>,
}

impl Interleaver {
    pub fn new(format: Format) -> Self {
        let (batches, frames, pack_header) = Default::default();
        Self { format, batches, at: 0, index: 0, offset: 0, frames, shrunk: false, pack_header }
    }

    pub fn push_batch(&mut self, batch: Batch) {
        self.batches.push_back(batch);
    }

    pub fn push_frame(&mut self, track: usize, end: u64, rewrapped: Rewrapped) {
        self.shrunk |= !rewrapped.keeps_source;
        if self.frames.len() <= track {
            self.frames.resize_with(track + 1, VecDeque::new);
        }
        self.frames[track].push_back((end, rewrapped));
    }

    /// Appends all that is settled.
    pub fn drain(&mut self, out: &mut Vec<u8>) {
        while let Some(batch) = self.batches.front() {
            let Some(&(length, owner)) = batch.pieces.get(self.index) else {
                self.batches.pop_front();
                (self.index, self.offset) = (0, 0);
                continue;
            };
            let piece = &batch.bytes[self.offset..][..length];
            let mut emit = |bytes: &[u8], new: bool| {
                out.append(&mut self.pack_header);
                match self.format {
                    Format::Transport(framing) if new => framing.wrap(bytes, piece, out),
                    _ => out.extend_from_slice(bytes),
                }
            };
            match owner {
                Owner::Padding if self.shrunk => {}
                Owner::PackHeader if self.shrunk => piece.clone_into(&mut self.pack_header),
                Owner::Padding | Owner::PackHeader | Owner::Other => emit(piece, false),
                Owner::Track(track) => loop {
                    let Some(frames) = self.frames.get_mut(track) else { return };
                    let Some((end, frame)) = frames.front_mut() else { return };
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
            (self.at, self.index, self.offset) = (self.at + 1, self.index + 1, self.offset + length);
        }
    }
}
