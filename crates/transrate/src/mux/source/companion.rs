//! A stream that is not recoded: sound, subtitles, teletext, data, or video of another codec.
//!
//! Sound whose frames can be found is timed by those, since many sources send it too early for its decoder's buffer. All
//! else keeps its place.

use super::leap::LeapFilter;
use super::reference::PLAUSIBLE_LEAD;
use super::timebase::Timed;
use crate::mux::meter::{Meter, Span};
use crate::mux::schedule::{Carriage, Class, Queued, Scheduler};
use containers::audio::FrameHeader;
use containers::{Bitrate, Coding, PAYLOAD, Packet, PesHeader, Pid, Pts, Times};

/// The rate at which sound leaves its transport buffer, and the size of the next buffer (H.222.0 2.4.2.4). ATSC gives AC-3
/// a smaller one (A/52 annex A).
const SOUND_LEAK: Bitrate = Bitrate(2e6);
const SOUND_BUFFER_BYTES: usize = 3584;
const AC3_BUFFER_BYTES: usize = 2592;
/// Lossless sound needs more, and has decoders that take it faster.
const LEAK_OVER_MEAN: f64 = 1.5;
/// A packet takes up to this long to pass its transport buffer.
const PASSAGE_SECONDS: f64 = 0.003;
/// Sound goes no earlier than this, so that its timestamps come evenly from the start.
const LONGEST_STAY_SECONDS: f64 = 0.2;
/// No PES packet with a length has more.
const MOST_GATHERED: usize = 400;
/// A PES packet waits for its end only while it has so many seconds in hand.
const LEAST_IN_HAND_SECONDS: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// Of a coding whose frames may be found.
    Sound,
    /// Subtitles, teletext and other sound.
    Presented,
    Bulk,
}

/// An audio frame in a PES packet.
struct Frame {
    /// Where it ends, from the start of the PES header.
    end: usize,
    time: f64,
}

pub struct Companion {
    pid: Pid,
    pub content: Content,
    pub meter: Meter,
    carriage: Carriage,
    /// The PES packet of sound that is in hand.
    gathered: Vec<Timed>,
    /// When the frame after the last whole one is decoded.
    next_frame_at: Option<f64>,
    leaps: LeapFilter,
    /// Packets were lost, so it goes on at the next PES packet or section.
    is_seeking: bool,
}

impl Companion {
    pub fn new(pid: Pid, content: Content, is_seeking: bool) -> Self {
        let carriage = match content {
            Content::Sound | Content::Presented => {
                Carriage { class: Class::Urgent, leak: SOUND_LEAK, ..Carriage::BULK }
            }
            Content::Bulk => Carriage::BULK,
        };
        Self {
            pid,
            content,
            meter: Meter::default(),
            carriage,
            gathered: Vec::new(),
            next_frame_at: None,
            leaps: LeapFilter::default(),
            is_seeking,
        }
    }

    pub fn push(&mut self, timed: Timed, scheduler: &mut Scheduler) {
        let packet = Packet(&timed.bytes);
        self.is_seeking &= !packet.starts();
        if self.is_seeking {
            return;
        } else if packet.starts() {
            self.flush(scheduler);
        }
        self.gathered.push(timed);
        if self.content != Content::Sound || self.is_whole() {
            self.flush(scheduler);
        }
    }

    fn is_whole(&self) -> bool {
        let first = Packet(&self.gathered[0].bytes);
        let &[0, 0, 1, _, high, low, ..] = first.payload() else { return true };
        let length = usize::from(u16::from_be_bytes([high, low]));
        let bytes: usize = self.gathered.iter().map(|timed| Packet(&timed.bytes).payload().len()).sum();
        first.is_scrambled() || (length > 0 && bytes >= length + 6) || self.gathered.len() >= MOST_GATHERED
    }

    pub fn advance(&mut self, now: f64, span: Span, scheduler: &mut Scheduler) {
        if self.content != Content::Bulk && span.seconds() >= 1.0 {
            self.carriage.leak = Bitrate(SOUND_LEAK.0.max(LEAK_OVER_MEAN * self.meter.rate(span).0));
        }
        if self.gathered.first().is_some_and(|first| first.time - now < LEAST_IN_HAND_SECONDS) {
            self.flush(scheduler);
        }
    }

    pub fn break_off(&mut self) {
        self.gathered.clear();
        self.next_frame_at = None;
        self.is_seeking = true;
    }

    pub fn flush(&mut self, scheduler: &mut Scheduler) {
        if self.gathered.is_empty() {
            return;
        }
        let frames = if self.content == Content::Sound { self.find_frames() } else { None };
        let mut offset = 0;
        let queued = self.gathered.drain(..).map(|Timed { bytes, time, .. }| {
            let Some(frames) = &frames else { return Queued::in_place(bytes, time) };
            let time_at =
                |at: usize| frames[frames.partition_point(|frame| frame.end <= at).min(frames.len() - 1)].time;
            let deadline = time_at(offset) - PASSAGE_SECONDS;
            offset += Packet(&bytes).payload().len();
            Queued::for_decoding(
                bytes,
                deadline,
                time_at(offset.saturating_sub(1)) + PASSAGE_SECONDS,
                LONGEST_STAY_SECONDS,
            )
        });
        scheduler.enqueue(self.pid, self.carriage, queued);
    }

    /// Of the PES packet in hand, with the parts of frames at its ends. None if it has no whole one, or no time.
    fn find_frames(&mut self) -> Option<Vec<Frame>> {
        let first = self.gathered.first()?;
        let packet = Packet(&first.bytes);
        let stated = Times::of(packet).zip(first.clock).map(|(times, clock)| clock.time_of(times.pts, first.time));
        let expected = self.next_frame_at.take();
        let is_believed = stated.is_some_and(|stated| self.leaps.believes(stated, expected, first.time));
        let mut time =
            stated.filter(|_| is_believed).or(expected).filter(|time| PLAUSIBLE_LEAD.contains(&(time - first.time)))?;
        let pes: Vec<u8> = self.gathered.iter().flat_map(|timed| Packet(&timed.bytes).payload()).copied().collect();
        let header_bytes = PesHeader::length(&pes).filter(|_| packet.starts() && !packet.is_scrambled())?;
        let mut frames: Vec<Frame> = Vec::new();
        for (header, bytes) in FrameHeader::all(&pes[header_bytes..]) {
            let start = bytes.as_ptr().addr() - pes.as_ptr().addr();
            let seconds = header.ticks() / Pts::TICKS_PER_SECOND;
            if frames.is_empty() && start > header_bytes {
                frames.push(Frame { end: start, time: time - seconds });
            }
            // A frame that only adds channels is decoded with the one before it.
            let own_time = frames.last().filter(|_| header.samples == 0).map_or(time, |last| last.time);
            frames.push(Frame { end: start + bytes.len(), time: own_time });
            time += seconds;
            self.size_buffer(header);
        }
        frames.first()?;
        frames.push(Frame { end: pes.len(), time });
        self.next_frame_at = Some(time);
        Some(frames)
    }

    /// Sound of many channels has a larger buffer, and its frames show that.
    fn size_buffer(&mut self, frame: FrameHeader) {
        let usual = if frame.coding == Coding::AC3 { AC3_BUFFER_BYTES } else { SOUND_BUFFER_BYTES };
        let frames_held = if frame.coding == Coding::EAC3 { 2 } else { 1 };
        let known = Some(self.carriage.buffer_bytes).filter(|&bytes| bytes != Carriage::BULK.buffer_bytes);
        self.carriage.buffer_bytes = known.unwrap_or(usual).max(frames_held * frame.length + 3 * PAYLOAD);
    }
}
