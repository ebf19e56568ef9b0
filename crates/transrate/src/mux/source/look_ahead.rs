//! A video stream's pictures, from their arrival until their turn to be recoded.

use super::level::DecoderLimits;
use super::pictures::{Picture, PictureCutter};
use super::timebase::Timed;
use crate::budget::video_floor;
use crate::focus::Map;
use crate::mux::meter::{Meter, Span};
use crate::mux::schedule::Queued;
use crate::mux::share::{Forecaster, Load, PICTURE_OVERHEAD_BITS};
use codecs::CodedFrame;
use containers::{Bitrate, Packet, Stream};
use std::collections::VecDeque;
use std::sync::Arc;

/// A picture waits for the next to begin only while its last packet has so many seconds in hand.
const LEAST_IN_HAND_SECONDS: f64 = 0.6;

pub struct Waiting {
    pub picture: Picture,
    pub load: Load,
    /// No picture that a decoder could start at has come before it, or with it.
    pub is_orphan: bool,
    /// It is shown before the first such picture, and predicts from others that never came.
    pub leads_first_entry: bool,
    pub focus: Option<Arc<Map>>,
    /// Scrambled packets that came after it.
    pub followers: Vec<Queued>,
}

pub struct LookAhead {
    cutter: PictureCutter,
    pub waiting: VecDeque<Waiting>,
    /// Scrambled packets that no picture is before.
    pub scrambled: Vec<Queued>,
    pub forecaster: Forecaster,
    pub limits: DecoderLimits,
    /// For the pictures that come next.
    pub focus: Option<Arc<Map>>,
    pub clear_meter: Meter,
    pub scrambled_meter: Meter,
    /// Over which those have measured.
    pub span: Span,
    /// When the picture after the last that came is decoded.
    pub end: f64,
    /// How many entries have come since the last gap.
    entries: u32,
    is_pes_scrambled: bool,
    /// None until one has come, and while they are of a kind that no engine reads.
    last_readable: Option<Arc<dyn CodedFrame>>,
    is_exempt: bool,
}

impl LookAhead {
    pub fn new(stream: Stream, follows_gap: bool) -> Self {
        Self {
            cutter: PictureCutter::new(stream, follows_gap),
            waiting: VecDeque::new(),
            scrambled: Vec::new(),
            forecaster: Forecaster::default(),
            limits: DecoderLimits::default(),
            focus: None,
            clear_meter: Meter::default(),
            scrambled_meter: Meter::default(),
            span: Span::default(),
            end: 0.0,
            entries: 0,
            is_pes_scrambled: false,
            last_readable: None,
            is_exempt: false,
        }
    }

    pub fn stream(&self) -> Stream {
        self.cutter.stream
    }

    pub fn push(&mut self, timed: &Timed) {
        let packet = Packet(&timed.bytes);
        if packet.starts() {
            self.is_pes_scrambled = matches!(packet.payload(), [0, 0, 1, _, _, _, 0x90..=0xBF, ..]);
        }
        if packet.is_scrambled() || self.is_pes_scrambled {
            self.flush();
            self.scrambled_meter.count_packet(timed.time);
            let queue = self.waiting.back_mut().map_or(&mut self.scrambled, |last| &mut last.followers);
            queue.push(Queued::in_place(timed.bytes, timed.time));
        } else {
            self.clear_meter.count_packet(timed.time);
            let pictures = self.cutter.push(timed);
            self.take(pictures);
        }
    }

    pub fn advance(&mut self, now: f64) {
        if self.cutter.open_since().is_some_and(|time| time - now < LEAST_IN_HAND_SECONDS) {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        let pictures = self.cutter.flush();
        self.take(pictures);
    }

    /// What comes next is of that stream, and does not go on from what came before.
    pub fn break_off(&mut self, stream: Stream) {
        let pictures = self.cutter.break_off(stream);
        self.take(pictures);
        self.entries = 0;
    }

    fn take(&mut self, pictures: Vec<Picture>) {
        for picture in pictures {
            let unit = &picture.unit;
            let frame = unit.picture.as_ref().map(|picture| &picture.frame);
            self.entries = self.entries.saturating_add(unit.entry.is_some().into());
            if let Some((_, coded)) = unit.coded() {
                self.last_readable = Some(coded.clone());
                self.is_exempt = false;
            }
            self.is_exempt |= frame.is_some_and(|frame| frame.is_exempt());
            let is_orphan = self.entries == 0 && !self.is_exempt;
            let is_leading = frame.and_then(|frame| frame.outline()).is_some_and(|outline| outline.is_leading);
            let load = if is_orphan { Load::of(unit).as_filler() } else { Load::of(unit) };
            self.forecaster.note_arrival(&load);
            let is_measured = self.span.seconds() >= 1.0;
            self.limits.note(unit, if is_measured { self.clear_meter.rate(self.span) } else { Bitrate::default() });
            self.end = picture.deadline + unit.seconds;
            let leads_first_entry = self.entries == 1 && is_leading;
            let focus = self.focus.clone();
            self.waiting.push_back(Waiting {
                picture,
                load,
                is_orphan,
                leads_first_entry,
                focus,
                followers: Vec::new(),
            });
        }
    }

    pub fn can_shrink(&self) -> bool {
        !self.is_exempt && self.last_readable.is_some()
    }

    /// Of its pictures, without scrambled packets.
    pub fn floor(&self) -> Bitrate {
        let source = self.clear_meter.rate(self.span);
        match &self.last_readable {
            _ if self.is_exempt => source,
            Some(frame) => {
                let overhead = PICTURE_OVERHEAD_BITS / frame.description().format.frame_seconds.max(1e-3);
                Bitrate(video_floor(frame.description(), source).0 + overhead).min(source)
            }
            None => Bitrate::default(),
        }
    }
}
