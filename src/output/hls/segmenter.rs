//! Cuts a transport stream into segments that each begin with an IDR picture.

use super::segment::Segment;
use crate::output::unpacker::{Piece, Unpacker, is_idr};
use containers::{Pid, Pts};
use transrate::convert::KEY_SECONDS;
use transrate::stages::SourceFrame;

/// No segment is longer, when rounded.
pub const TARGET_SECONDS: u32 = 4;
const LONGEST: f64 = TARGET_SECONDS as f64 + 0.49;
const SHORTEST: f64 = 0.95 * KEY_SECONDS;
const MOST_PIECES: usize = 4000;
const MOST_BYTES: usize = 32 << 20;

pub struct Segmenter {
    unpacker: Unpacker,
    pieces: Vec<Piece>,
    bytes: usize,
    seconds: f64,
    /// When the next picture should be decoded.
    next_dts: Option<Pts>,
    follows_break: bool,
    /// A GOP was too long for a segment, and was left out.
    pub has_overrun: bool,
}

impl Segmenter {
    pub fn new(audio: Option<Pid>) -> Self {
        let unpacker = Unpacker::new(audio);
        Self {
            unpacker,
            pieces: Vec::new(),
            bytes: 0,
            seconds: 0.0,
            next_dts: None,
            follows_break: true,
            has_overrun: false,
        }
    }

    pub fn push(&mut self, packets: &[u8]) -> Vec<Segment> {
        let mut segments = Vec::new();
        for piece in self.unpacker.push(packets) {
            let mut opens = false;
            if let Piece::Video(frame) = &piece {
                opens = is_idr(frame);
                let jumps = self.note_time(frame);
                if jumps || (opens && self.seconds >= SHORTEST) {
                    segments.extend(self.close());
                    self.follows_break |= jumps;
                }
            }
            if opens || !self.pieces.is_empty() {
                self.add(piece);
            }
        }
        segments
    }

    /// Returns whether the frame's time does not follow from the last one's.
    fn note_time(&mut self, frame: &SourceFrame) -> bool {
        let dts = frame.carriage.dts();
        let slip = dts.zip(self.next_dts).map_or(0, |(dts, expected)| dts.since(expected));
        self.next_dts = dts.or(self.next_dts).map(|dts| dts.plus(Pts::ticks(frame.seconds())));
        slip.abs() > Pts::ticks(0.5)
    }

    fn add(&mut self, piece: Piece) {
        match &piece {
            Piece::Video(frame) => {
                self.seconds += frame.seconds();
                self.bytes += frame.bytes.len();
            }
            Piece::Audio(frame) => self.bytes += frame.bytes.len(),
        }
        self.pieces.push(piece);
        if self.seconds > LONGEST || self.pieces.len() > MOST_PIECES || self.bytes > MOST_BYTES {
            self.close();
            self.follows_break = true;
            self.has_overrun = true;
        }
    }

    fn close(&mut self) -> Option<Segment> {
        let pieces = std::mem::take(&mut self.pieces);
        let seconds = std::mem::take(&mut self.seconds);
        self.bytes = 0;
        let segment = Segment::new(pieces, seconds, self.follows_break)?;
        self.follows_break = false;
        Some(segment)
    }
}
