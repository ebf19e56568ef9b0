//! Cuts one video stream's packets into frames, and reads their headers.

use super::engines::{self, Slot};
use super::source::{Reading, SourceFrame};
use crate::container::{Codec, Packet, Track};
use crate::video::{FrameReader, References, Unreadable};

/// A frame that no engine reads is ended at this many bytes.
const LARGEST_UNREAD: usize = 6 << 20;

pub struct Cutter {
    track: Track,
    codec: Codec,
    /// Without an engine, frames are cut where PES packets with a timestamp begin.
    uses_engine: bool,
    slot: Slot,
    /// The frame in hand, while no engine is used.
    unread: Vec<u8>,
}

/// In each method, `at` counts the pieces of the input before this one, and whole frames go to `out`.
impl Cutter {
    /// With the codec's engine, if there is one.
    pub fn new(codec: Codec) -> Self {
        Self { uses_engine: engines::exists(codec), ..Self::without_engine(codec) }
    }

    pub fn without_engine(codec: Codec) -> Self {
        Self { track: Track::default(), codec, uses_engine: false, slot: Slot::default(), unread: Vec::new() }
    }

    /// Says which codec the video has from here on.
    pub fn expect(&mut self, codec: Codec, at: u64, out: &mut Vec<SourceFrame>) {
        if self.codec != codec {
            self.flush(at, out);
            self.codec = codec;
            self.uses_engine = engines::exists(codec);
        }
    }

    pub fn push_packet(&mut self, at: u64, packet: Packet, out: &mut Vec<SourceFrame>) {
        let is_timed = || packet.starts() && matches!(packet.payload(), [0, 0, 1, _, _, _, _, 0x80..=0xFF, ..]);
        if self.track.changes_scrambling(packet) || (!self.uses_engine && is_timed()) {
            self.flush(at, out);
        }
        let bytes = self.track.push_packet(at, packet);
        self.push(at, bytes, out);
    }

    /// Returns false if the packet is no use, and is left to the caller.
    pub fn push_pes(&mut self, at: u64, packet: &[u8], out: &mut Vec<SourceFrame>) -> bool {
        let Some(bytes) = self.track.push_pes(at, packet) else { return false };
        self.push(at, bytes, out);
        true
    }

    pub fn push_bare(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        let bytes = self.track.push_bare(at, bytes);
        self.push(at, bytes, out);
    }

    /// Ends the frame in hand, whole or not.
    pub fn flush(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        if self.track.oldest().is_none() {
            return;
        }
        let bytes = match self.reader() {
            Some(reader) => reader.take(reader.pending().len()),
            None => std::mem::take(&mut self.unread),
        };
        out.push(self.frame(bytes, at));
    }

    /// Ends the frame in hand, though more of it may come. Recoding only a part of it would break the slice that is cut.
    pub fn interrupt(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        let before = out.len();
        self.flush(at, out);
        let Some(frame) = out.get_mut(before) else { return };
        let Some(coded) = frame.coded().cloned() else { return };
        if coded.parse(&frame.bytes, &References::default()).findings().damaged_slices > 0 {
            frame.reading = Reading::Unreadable(Unreadable::Interrupted);
            if let Some(reader) = self.reader() {
                reader.withdraw();
            }
        }
    }

    /// The first piece of the frame in hand.
    pub fn oldest(&self) -> Option<u64> {
        self.track.oldest()
    }

    fn reader(&mut self) -> Option<&mut dyn FrameReader> {
        if self.uses_engine { self.slot.reader(self.codec) } else { None }
    }

    fn push(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        match self.reader() {
            Some(reader) => reader.push(bytes),
            None => self.unread.extend_from_slice(bytes),
        }
        while let Some(bytes) = self.take_whole_frame() {
            out.push(self.frame(bytes, at + 1));
        }
        let is_overlong = match self.reader() {
            Some(reader) => reader.pending().len() > reader.largest_frame(),
            None => self.unread.len() > LARGEST_UNREAD,
        };
        if is_overlong {
            self.flush(at + 1, out);
        }
    }

    fn take_whole_frame(&mut self) -> Option<Vec<u8>> {
        let reader = self.reader()?;
        let length = reader.frame_length()?;
        Some(reader.take(length))
    }

    fn frame(&mut self, bytes: Vec<u8>, now: u64) -> SourceFrame {
        let carriage = self.track.cut(&bytes, now);
        let reading = match self.reader() {
            _ if carriage.scrambled => Reading::Unreadable(Unreadable::Scrambled),
            Some(reader) => reader.read(&bytes).map_or_else(Reading::Unreadable, Reading::Coded),
            None => Reading::OtherCodec,
        };
        SourceFrame { bytes, carriage, codec: self.codec, reading }
    }
}
