//! Gathers the frames of one audio stream from its transport packets, each with its time. LATM comes out as ADTS.

use super::aac::Latm;
use super::frames::FrameHeader;
use crate::packet::{COUNTER_MASK, Packet};
use crate::pes::{Pts, Times};
use crate::sample::Coding;

/// Every header that we know says its frame's length within so many bytes.
const HEADER_BYTES: usize = 7;

#[derive(Clone, Debug)]
pub struct AudioFrame {
    pub header: FrameHeader,
    pub pts: Pts,
    pub bytes: Vec<u8>,
}

/// A PES packet's time, which belongs to the first frame that begins in it.
#[derive(Clone, Copy)]
struct StatedTime {
    pts: Pts,
    /// Where in the pending bytes its payload began.
    offset: usize,
}

struct FrameClock {
    /// The last time that was stated for a frame.
    origin: Pts,
    ticks_since: f64,
}

pub struct Reader {
    coding: Coding,
    pending: Vec<u8>,
    counter: Option<u8>,
    stated: Option<StatedTime>,
    clock: Option<FrameClock>,
    latm: Latm,
}

impl Reader {
    pub fn new(coding: Coding) -> Self {
        Self { coding, pending: Vec::new(), counter: None, stated: None, clock: None, latm: Latm::default() }
    }

    pub fn push(&mut self, packet: Packet, out: &mut Vec<AudioFrame>) {
        // A packet with an error counts as lost.
        if !packet.has_payload() || packet.is_scrambled() || packet.has_error() {
            return;
        }
        let step = self.counter.map(|last| packet.counter().wrapping_sub(last) & COUNTER_MASK);
        self.counter = Some(packet.counter());
        match step {
            Some(0) if !packet.starts() => return,
            Some(1) => {}
            // What is in hand has lost its rest, and the next frames their time.
            _ => *self = Self { counter: self.counter, latm: self.latm, ..Self::new(self.coding) },
        }
        let mut payload = packet.payload();
        if packet.starts() {
            if let Some(times) = Times::of(packet) {
                self.stated = Some(StatedTime { pts: times.pts, offset: self.pending.len() });
            }
            payload = payload.get(8).and_then(|&length| payload.get(9 + usize::from(length)..)).unwrap_or_default();
        }
        if self.stated.is_some() || self.clock.is_some() {
            self.pending.extend_from_slice(payload);
            self.cut(out);
        }
    }

    fn length(&self, bytes: &[u8]) -> Option<usize> {
        let family = |coding: Coding| match coding {
            Coding::MPEG2_AUDIO => Coding::MPEG_AUDIO,
            Coding::EAC3 => Coding::AC3,
            coding => coding,
        };
        match self.coding {
            Coding::LATM => Latm::length(bytes),
            own => FrameHeader::read(bytes)
                .filter(|header| family(header.coding) == family(own))
                .map(|header| header.length),
        }
    }

    fn cut(&mut self, out: &mut Vec<AudioFrame>) {
        let mut at = 0;
        while at + HEADER_BYTES <= self.pending.len() {
            let Some(length) = self.length(&self.pending[at..]) else {
                at += 1;
                continue;
            };
            let Some(frame) = self.pending.get(at..at + length) else { break };
            let bytes = if self.coding == Coding::LATM { self.latm.adts(frame) } else { Some(frame.to_vec()) };
            if let Some(stated) = self.stated.take_if(|stated| stated.offset <= at) {
                self.clock = Some(FrameClock { origin: stated.pts, ticks_since: 0.0 });
            }
            let header = bytes.as_deref().and_then(FrameHeader::read);
            if let (Some(bytes), Some(header), Some(clock)) = (bytes, header, &mut self.clock) {
                out.push(AudioFrame { header, pts: clock.origin.plus(clock.ticks_since.round() as i64), bytes });
                clock.ticks_since += header.ticks();
            }
            at += length;
        }
        self.pending.drain(..at);
        if let Some(stated) = &mut self.stated {
            stated.offset = stated.offset.saturating_sub(at);
        }
    }
}
