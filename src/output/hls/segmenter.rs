//! Cuts a channel of H.264 into segments that each begin with an IDR picture, or a radio channel into segments of sound.

use super::segment::{Piece, Segment, VideoFormat};
use crate::channel::SoundReader;
use crate::output::h264::{is_broken, is_idr};
use crate::output::retimer::Retimer;
use codecs::nal;
use containers::audio::{AudioFrame, FrameHeader, aac};
use containers::{Codec, Coding, Pid, Pts, Sample, Times};
use std::time::{Duration, Instant};
use transrate::convert::KEY_SECONDS;
use transrate::live::Unit;
use transrate::stages::SourceFrame;

/// No segment is longer, when rounded.
pub const TARGET_SECONDS: u32 = 4;
const LONGEST: f64 = TARGET_SECONDS as f64 + 0.49;
/// From this length on, a segment is ended as soon as no picture is left waiting for B pictures.
const OVERLONG: f64 = TARGET_SECONDS as f64 + 0.1;
const SHORTEST: f64 = 0.95 * KEY_SECONDS;
const MOST_PIECES: usize = 4000;
const MOST_BYTES: usize = 32 << 20;

/// A frame that comes more seconds later than expected follows a jump of the clock.
const LARGEST_SLIP: f64 = 1.0;
/// Sound that is further from the picture, in seconds, is from the other side of a jump.
const FURTHEST_SOUND: f64 = 10.0;

/// An IDR picture within the open segment.
struct InnerKey {
    piece: usize,
    seconds: f64,
}

/// The last picture, or on a radio channel the last frame of sound.
#[derive(Clone, Copy)]
struct Last {
    /// By the source's clock.
    dts: Pts,
    seconds: f64,
}

pub struct Segmenter {
    is_radio: bool,
    sound: SoundReader,
    audio_config: Option<aac::Config>,
    /// When the sound so far ends, by the segments' times.
    sound_end: Option<Pts>,
    retimer: Retimer,
    open: Option<Segment>,
    bytes: usize,
    inner_key: Option<InnerKey>,
    last: Option<Last>,
    /// What is added to the source's times, from a jump within a GOP to the next IDR picture.
    offset: i64,
    /// The last picture was cut before the next began, so its rest may follow.
    may_go_on: bool,
    /// The next segment cannot go on from the last.
    follows_break: bool,
    /// A GOP was too long for a segment, and its rest is left out.
    pub has_overrun: bool,
}

/// What a unit has done to the segments.
#[derive(Default)]
pub struct Boundary {
    /// They have ended.
    pub closed: Vec<Segment>,
    /// The unit's picture begins one.
    pub opens: bool,
    /// The pictures since the last one began do not make one segment, or not with their own times.
    pub is_irregular: bool,
}

/// An IDR picture is given the parameter sets that it lacks, and any picture loses what is broken beside its slices.
fn video_sample(frame: &SourceFrame, times: Times) -> Sample {
    let mut bytes = frame.bytes.clone();
    let key = frame.outline().filter(|outline| is_idr(outline));
    if let Some(parameters) = key.map(|key| &key.parameters).filter(|parameters| !parameters.is_complete) {
        bytes.splice(parameters.room_at..parameters.room_at, parameters.in_force.bytes());
    }
    let broken: Vec<_> = nal::units(&bytes).filter(|unit| is_broken(Codec::H264, &bytes[unit.body.clone()])).collect();
    broken.iter().rev().for_each(|unit| _ = bytes.drain(unit.start..unit.end));
    Sample { coding: Coding::H264, times: Some(times), is_key: key.is_some(), bytes }
}

fn size(piece: &Piece) -> usize {
    match piece {
        Piece::Video(frame) => frame.bytes.len(),
        Piece::Audio(frame) => frame.bytes.len(),
    }
}

impl Segmenter {
    pub fn new(audio: Option<Pid>, is_radio: bool) -> Self {
        Self {
            is_radio,
            sound: SoundReader::new(audio),
            audio_config: None,
            sound_end: None,
            retimer: Retimer::default(),
            open: None,
            bytes: 0,
            inner_key: None,
            last: None,
            offset: 0,
            may_go_on: false,
            follows_break: true,
            has_overrun: false,
        }
    }

    pub fn push(&mut self, unit: &Unit) -> Boundary {
        let mut boundary = Boundary::default();
        let sound = self.sound.push(unit);
        if let Some(picture) = unit.picture.as_ref().filter(|_| !self.is_radio) {
            let frame = &picture.frame;
            if self.may_go_on && frame.times().is_none() {
                self.lengthen_last_picture(&frame.bytes);
            } else if frame.codec == Codec::H264 {
                self.push_picture(unit, &mut boundary);
            }
            self.may_go_on = picture.may_go_on;
        }
        for frame in sound {
            self.push_sound(frame, unit.due, &mut boundary);
        }
        if self.open.as_ref().is_some_and(|open| open.pieces.len() > MOST_PIECES || self.bytes > MOST_BYTES) {
            self.overrun(&mut boundary);
        }
        boundary
    }

    /// Ends the open segment.
    pub fn close(&mut self) -> Option<Segment> {
        self.inner_key = None;
        let mut closed = self.open.take()?;
        closed.seconds = closed.seconds.min(LONGEST);
        closed.pieces.extend(self.token_of_sound(&closed).into_iter().flatten().map(Piece::Audio));
        Some(closed)
    }

    /// Some silence for a segment whose AAC has stopped, or not begun. A player that starts there needs it to learn the
    /// track's format.
    fn token_of_sound(&self, segment: &Segment) -> Option<Vec<AudioFrame>> {
        /// Fewer have too few bytes to fill a whole cycle of the continuity counter.
        const FRAMES: u32 = 7;
        let has_sound = segment.pieces.iter().any(|piece| matches!(piece, Piece::Audio(_)));
        if has_sound || segment.sound != Some(Coding::ADTS) || segment.seconds < LARGEST_SLIP {
            return None;
        }
        let config = self.audio_config.unwrap_or(aac::Config::STEREO);
        let bytes = config.adts(&config.silence())?;
        let header = FrameHeader::read(&bytes)?;
        let start = segment.pictures().next()?.times?.pts;
        let frame = |index| AudioFrame {
            header,
            pts: start.plus((f64::from(index) * header.ticks()) as i64),
            bytes: bytes.clone(),
        };
        Some((0..FRAMES).map(frame).collect())
    }

    fn begin(&mut self, video: Option<VideoFormat>, began: Instant) {
        self.bytes = 0;
        self.sound_end.take_if(|_| self.follows_break);
        self.open = Some(Segment {
            pieces: Vec::new(),
            video,
            sound: self.sound.coding(),
            seconds: 0.0,
            began,
            follows_break: std::mem::take(&mut self.follows_break),
            has_flaw: false,
        });
    }

    /// Has the last frame last until this one. Returns whether the clock has jumped instead.
    fn advance(&mut self, next: Last) -> bool {
        let Some(last) = self.last.replace(next) else { return false };
        let step = next.dts.since(last.dts) as f64 / Pts::TICKS_PER_SECOND;
        let has_jumped = step <= 0.0 || step > (last.seconds + LARGEST_SLIP).min(LONGEST);
        if has_jumped {
            self.offset += last.dts.plus(Pts::ticks(last.seconds)).since(next.dts);
        } else if let Some(open) = &mut self.open {
            open.seconds += step - last.seconds;
        }
        has_jumped
    }

    fn push_picture(&mut self, unit: &Unit, boundary: &mut Boundary) {
        let Some((picture, coded)) = unit.coded() else { return };
        let frame = &picture.frame;
        let seconds = frame.seconds();
        // A stream with no times at all starts at zero.
        let stated = frame.times().or(self.last.is_none().then_some(Times::at(Pts(0))));
        let Some(times) = self.retimer.push(&**coded, stated, seconds) else { return };
        let has_jumped = self.advance(Last { dts: times.dts, seconds });
        self.follows_break |= has_jumped;
        let key = VideoFormat::of(frame).filter(|_| is_idr(coded.outline()));
        let is_overlong = |open: &Segment| match key {
            Some(_) => open.seconds > LONGEST,
            None => open.seconds + seconds > LONGEST || (picture.is_latest && open.seconds > OVERLONG),
        };
        if self.open.as_ref().is_some_and(is_overlong) {
            self.overrun(boundary);
        }
        match key {
            Some(format) => self.cut_before_key(format, unit.due, boundary),
            None => boundary.is_irregular |= has_jumped,
        }
        if let Some(open) = &mut self.open {
            open.has_flaw |= picture.is_damaged || unit.flaw().is_some();
        }
        self.add(Piece::Video(video_sample(frame, times.plus(self.offset))), seconds);
    }

    fn cut_before_key(&mut self, format: VideoFormat, now: Instant, boundary: &mut Boundary) {
        if let Some(open) = &self.open {
            self.follows_break |= open.video.is_some_and(|own| !own.is_like(&format));
            if open.seconds < SHORTEST && !self.follows_break {
                self.inner_key = Some(InnerKey { piece: open.pieces.len(), seconds: open.seconds });
                return;
            }
        }
        boundary.closed.extend(self.close());
        self.offset = 0;
        self.begin(Some(format), now);
        boundary.opens = true;
    }

    /// The open segment cannot take more. If it has several GOPs, as after a scene cut, the last begins the next segment.
    fn overrun(&mut self, boundary: &mut Boundary) {
        let Some((open, key)) = self.open.as_mut().zip(self.inner_key.take()) else {
            boundary.closed.extend(self.close());
            self.follows_break = true;
            self.has_overrun = true;
            return;
        };
        let rest = Segment {
            pieces: open.pieces.split_off(key.piece),
            seconds: open.seconds - key.seconds,
            began: open.began + Duration::from_secs_f64(key.seconds),
            follows_break: false,
            ..*open
        };
        open.seconds = key.seconds;
        boundary.closed.extend(self.close());
        boundary.is_irregular = true;
        self.bytes = rest.pieces.iter().map(size).sum();
        self.open = Some(rest);
    }

    fn push_sound(&mut self, mut frame: AudioFrame, now: Instant, boundary: &mut Boundary) {
        if let Some((config, _)) = aac::Config::of_adts(&frame.bytes) {
            let earlier = self.audio_config.replace(config);
            self.follows_break |= earlier.is_some_and(|earlier| earlier != config);
        }
        if self.is_radio {
            return self.push_radio(frame, now, boundary);
        }
        let Some(last) = self.last else { return };
        let distance = |pts: &Pts| pts.since(last.dts.plus(self.offset)).abs();
        // It makes a jump a little before or after the picture.
        let pts = [frame.pts.plus(self.offset), frame.pts].into_iter().min_by_key(distance);
        let Some(pts) = pts.filter(|pts| distance(pts) <= Pts::ticks(FURTHEST_SOUND)) else { return };
        let ticks = frame.header.ticks() as i64;
        let overlaps = |end: Pts| (ticks / 2..Pts::ticks(LARGEST_SLIP)).contains(&end.since(pts));
        // A frame of no length adds channels to the one before.
        if ticks > 0 {
            if self.sound_end.is_some_and(overlaps) {
                return;
            }
            self.sound_end = Some(pts.plus(ticks));
        }
        frame.pts = pts;
        self.add(Piece::Audio(frame), 0.0);
    }

    fn push_radio(&mut self, frame: AudioFrame, now: Instant, boundary: &mut Boundary) {
        let seconds = frame.header.ticks() / Pts::TICKS_PER_SECOND;
        // A frame of no length adds channels to the one before. Nor does one that is stamped a little early move the time.
        let is_early = |last: Last| (-Pts::ticks(seconds)..=0).contains(&frame.pts.since(last.dts));
        if seconds == 0.0 || self.last.is_some_and(is_early) {
            return self.add(Piece::Audio(frame), 0.0);
        }
        self.follows_break |= self.advance(Last { dts: frame.pts, seconds });
        if self.follows_break || self.open.as_ref().is_none_or(|open| open.seconds >= KEY_SECONDS) {
            boundary.closed.extend(self.close());
            self.offset = 0;
            self.begin(None, now);
        }
        self.add(Piece::Audio(frame), seconds);
    }

    fn lengthen_last_picture(&mut self, rest: &[u8]) {
        let mut pieces = self.open.iter_mut().flat_map(|open| open.pieces.iter_mut().rev());
        if let Some(Piece::Video(last)) = pieces.find(|piece| matches!(piece, Piece::Video(_))) {
            last.bytes.extend_from_slice(rest);
            self.bytes += rest.len();
        }
    }

    fn add(&mut self, piece: Piece, seconds: f64) {
        let Some(open) = &mut self.open else { return };
        self.bytes += size(&piece);
        open.seconds += seconds;
        open.sound = open.sound.or(self.sound.coding());
        open.pieces.push(piece);
    }
}
