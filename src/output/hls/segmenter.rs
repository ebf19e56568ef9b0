//! Cuts a channel of H.264 into segments that each begin with an IDR picture.

use super::segment::{Piece, Segment};
use crate::channel::SoundReader;
use crate::output::h264::is_idr;
use containers::{Codec, Coding, Pid, Pts, Sample};
use transrate::convert::KEY_SECONDS;
use transrate::live::Unit;
use transrate::stages::SourceFrame;

/// No segment is longer, when rounded.
pub const TARGET_SECONDS: u32 = 4;
const LONGEST: f64 = TARGET_SECONDS as f64 + 0.49;
const SHORTEST: f64 = 0.95 * KEY_SECONDS;
const MOST_PIECES: usize = 4000;
const MOST_BYTES: usize = 32 << 20;

/// A larger step of the decoding times, in seconds, is a break.
const LARGEST_SLIP: f64 = 0.5;

pub struct Segmenter {
    sound: SoundReader,
    open: Option<Segment>,
    bytes: usize,
    /// When the next picture should be decoded.
    next_dts: Option<Pts>,
    /// The last picture was cut before the next began, so its rest may follow.
    may_go_on: bool,
    follows_break: bool,
    /// A GOP was too long for a segment, and was left out.
    pub has_overrun: bool,
}

/// What a unit has done to the segments.
#[derive(Default)]
pub struct Boundary {
    /// It ended before the unit.
    pub closed: Option<Segment>,
    /// The unit's picture begins one.
    pub opens: bool,
}

/// The first of a segment is given the parameter sets that it lacks.
fn video_sample(frame: &SourceFrame, is_first: bool) -> Sample {
    let mut bytes = frame.bytes.clone();
    if let Some(outline) = frame.outline().filter(|outline| is_first && !outline.parameters.is_complete) {
        let at = outline.parameters.room_at;
        bytes.splice(at..at, outline.parameters.in_force.bytes());
    }
    Sample { coding: Coding::H264, times: frame.times(), is_key: is_first, bytes }
}

impl Segmenter {
    pub fn new(audio: Option<Pid>) -> Self {
        Self {
            sound: SoundReader::new(audio),
            open: None,
            bytes: 0,
            next_dts: None,
            may_go_on: false,
            follows_break: true,
            has_overrun: false,
        }
    }

    pub fn push(&mut self, unit: &Unit) -> Boundary {
        let mut boundary = Boundary::default();
        if let Some(picture) = &unit.picture {
            let frame = &picture.frame;
            if self.may_go_on && frame.times().is_none() {
                self.lengthen_last_picture(&frame.bytes);
            } else if frame.codec == Codec::H264 && frame.coded().is_some() {
                boundary = self.cut_before(frame);
                self.add(Piece::Video(video_sample(frame, boundary.opens)), frame.seconds());
            }
            self.may_go_on = picture.may_go_on;
        }
        for frame in self.sound.push(unit) {
            self.add(Piece::Audio(frame), 0.0);
        }
        boundary
    }

    fn cut_before(&mut self, frame: &SourceFrame) -> Boundary {
        let is_idr = frame.outline().is_some_and(is_idr);
        let jumps = self.note_time(frame);
        let closed = self.open.take_if(|open| jumps || (is_idr && open.seconds >= SHORTEST));
        self.follows_break |= jumps;
        if self.open.is_some() || !is_idr {
            return Boundary { closed, opens: false };
        }
        self.open = Segment::opening_with(frame, self.follows_break);
        self.follows_break = self.open.is_none();
        self.bytes = 0;
        Boundary { closed, opens: self.open.is_some() }
    }

    /// Returns whether the frame's time does not follow from the last one's.
    fn note_time(&mut self, frame: &SourceFrame) -> bool {
        let dts = frame.carriage.dts();
        let slip = dts.zip(self.next_dts).map_or(0, |(dts, expected)| dts.since(expected));
        self.next_dts = dts.or(self.next_dts).map(|dts| dts.plus(Pts::ticks(frame.seconds())));
        slip.abs() > Pts::ticks(LARGEST_SLIP)
    }

    fn lengthen_last_picture(&mut self, rest: &[u8]) {
        let mut pieces = self.open.iter_mut().flat_map(|open| open.pieces.iter_mut().rev());
        if let Some(Piece::Video(last)) = pieces.find(|piece| matches!(piece, Piece::Video(_))) {
            last.bytes.extend_from_slice(rest);
            self.bytes += rest.len();
            self.check_size();
        }
    }

    fn add(&mut self, piece: Piece, seconds: f64) {
        let Some(open) = &mut self.open else { return };
        self.bytes += match &piece {
            Piece::Video(frame) => frame.bytes.len(),
            Piece::Audio(frame) => frame.bytes.len(),
        };
        open.seconds += seconds;
        open.pieces.push(piece);
        self.check_size();
    }

    fn check_size(&mut self) {
        let is_too_large =
            |open: &mut Segment| open.seconds > LONGEST || open.pieces.len() > MOST_PIECES || self.bytes > MOST_BYTES;
        if self.open.take_if(is_too_large).is_some() {
            self.follows_break = true;
            self.has_overrun = true;
        }
    }
}
