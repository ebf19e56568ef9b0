//! Cuts one video stream's packets into frames, and reads their headers.

use crate::codec::mpeg2::{CodedFrame, HeaderReader, Splitter, parse};
use crate::container::{Carriage, Packet, Track};
use crate::video::{Kind, Unreadable};

/// No frame is larger: the 4:2:2 profile's buffer holds 5.9 MB at High Level.
const LARGEST_FRAME: usize = 6 << 20;

/// A frame as the source gave it.
pub struct SourceFrame {
    pub bytes: Vec<u8>,
    pub carriage: Carriage,
    pub coded: Result<CodedFrame, Unreadable>,
}

impl SourceFrame {
    pub fn kind(&self) -> Option<Kind> {
        self.coded.as_ref().ok().map(CodedFrame::kind)
    }

    /// Whether it is of a kind of video that is never shrunk. Other frames then do not pay for its bits.
    pub fn is_exempt(&self) -> bool {
        matches!(self.coded, Err(Unreadable::Scrambled | Unreadable::TooLarge { .. } | Unreadable::Unsupported(_)))
    }

    pub fn seconds(&self) -> f64 {
        self.coded.as_ref().map_or(0.0, CodedFrame::seconds)
    }
}

#[derive(Default)]
pub struct Cutter {
    track: Track,
    splitter: Splitter,
    reader: HeaderReader,
    /// The video is of another codec, so frames are cut where PES packets with a timestamp begin.
    foreign: bool,
}

/// In each method, `at` counts the pieces of the input before this one, and whole frames go to `out`.
impl Cutter {
    pub fn foreign() -> Self {
        Self { foreign: true, ..Self::default() }
    }

    /// Says whether the video is of another codec from here on.
    pub fn expect(&mut self, foreign: bool, at: u64, out: &mut Vec<SourceFrame>) {
        if self.foreign != foreign {
            self.flush(at, out);
            self.foreign = foreign;
        }
    }

    pub fn push_packet(&mut self, at: u64, packet: Packet, out: &mut Vec<SourceFrame>) {
        let is_timed = || packet.starts() && matches!(packet.payload(), [0, 0, 1, _, _, _, _, 0x80..=0xFF, ..]);
        if self.track.changes_scrambling(packet) || (self.foreign && is_timed()) {
            self.flush(at, out);
        }
        let bytes = self.track.push_packet(at, packet);
        self.push(at, bytes, out);
    }

    /// Returns false if the packet is no use, and is left to the caller.
    pub fn push_pes(&mut self, at: u64, packet: &[u8], out: &mut Vec<SourceFrame>) -> bool {
        self.track.push_pes(at, packet).map(|bytes| self.push(at, bytes, out)).is_some()
    }

    pub fn push_bare(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        let bytes = self.track.push_bare(at, bytes);
        self.push(at, bytes, out);
    }

    fn push(&mut self, at: u64, bytes: &[u8], out: &mut Vec<SourceFrame>) {
        self.splitter.push(bytes);
        while !self.foreign
            && let Some(length) = self.splitter.frame_length()
        {
            out.push(self.cut(length, at + 1));
        }
        if self.splitter.pending().len() > LARGEST_FRAME {
            self.flush(at + 1, out);
        }
    }

    /// Ends the frame in hand, whole or not.
    pub fn flush(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        if self.track.oldest().is_some() {
            out.push(self.cut(self.splitter.pending().len(), at));
        }
    }

    /// Ends the frame in hand, though more of it may come. Recoding only a part of it would break the slice that is cut.
    pub fn interrupt(&mut self, at: u64, out: &mut Vec<SourceFrame>) {
        let before = out.len();
        self.flush(at, out);
        for frame in &mut out[before..] {
            if frame.coded.as_ref().is_ok_and(|coded| parse(coded, &frame.bytes).damaged_slices > 0) {
                frame.coded = Err(Unreadable::Interrupted);
            }
        }
    }

    /// The first piece of the frame in hand.
    pub fn oldest(&self) -> Option<u64> {
        self.track.oldest()
    }

    fn cut(&mut self, length: usize, now: u64) -> SourceFrame {
        let bytes = self.splitter.take(length);
        let carriage = self.track.cut(&bytes, now);
        let coded = match (carriage.scrambled, self.foreign) {
            (true, _) => Err(Unreadable::Scrambled),
            (_, true) => Err(Unreadable::Unsupported("another codec")),
            _ => self.reader.read(&bytes),
        };
        SourceFrame { bytes, carriage, coded }
    }
}
