//! A stored segment, cut into units again, with its pictures in the order shown.

use crate::timeshift::store::reverse::{Reach, ReverseStream};
use crate::timeshift::store::{Age, Moment, Preamble, Recording, Segment, is_note};
use bytes::Bytes;
use containers::{Clock, Packet, Pts, SYNC};
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::live::{Ingest, Unit};

/// A segment whose length is further than this from that of its pictures has lost some. They are not spread over it.
const GREATEST_STRETCH: f64 = 1.2;
/// A bit rate is measured over this long at least, or a lone key picture would inflate it.
const SHORTEST_RATE_SECONDS: f64 = 0.2;
/// What is authored from a shrunk segment gets so many times its rate, or the areas that were kept sharp would be lost.
const SHRUNK_RATE_FACTOR: f64 = 3.0;

/// A picture's place. Its index in `ParsedSegment::pictures` is its *rank*.
#[derive(Clone, Copy)]
pub struct PictureSlot {
    pub unit: usize,
    pub time: Moment,
}

pub struct ParsedSegment {
    /// As it was when it was read.
    pub segment: Segment,
    pub units: Vec<Arc<Unit>>,
    /// When each unit begins, and when the last one ends.
    pub times: Vec<Moment>,
    /// In the order shown. Without video, each unit counts as one.
    pub pictures: Vec<PictureSlot>,
    /// Of a segment that is being written: the packets of a unit that may not be whole yet.
    pub tail: Bytes,
    pub reverse: ReverseStream,
    /// What pictures that stand for its own may take, in bits a second.
    pub video_rate: f64,
}

pub fn has_picture(unit: &Unit) -> bool {
    unit.picture.as_ref().is_some_and(|picture| picture.frame.outline().is_some())
}

pub fn is_leading(unit: &Unit) -> bool {
    unit.picture.as_ref().and_then(|picture| picture.frame.outline()).is_some_and(|outline| outline.is_leading)
}

/// Whether all pictures before it are shown before it. A stream that is cut there lacks none.
pub fn begins_group(unit: &Unit) -> bool {
    unit.picture.as_ref().is_none_or(|picture| picture.is_latest)
}

fn cut(bytes: &[u8]) -> Option<Vec<Unit>> {
    let (preamble, packets) = bytes.split_at(Preamble::length(bytes)?);
    let mut ingest = Ingest::primed(preamble);
    let mut units = Vec::new();
    let video = ingest.video.map(|video| video.stream.pid);
    let is_off_air = !Packet::all(packets).any(|packet| Some(packet.pid()) == video && packet.has_payload());
    if is_off_air {
        ingest.give_up_video();
    }
    // Where there are no pictures, units are cut by the stream's clock. So they stay as they are when the segment grows.
    let mut clock = Clock::default();
    let mut now = Instant::now();
    for packet in Packet::all(packets).filter(|&packet| packet.0[0] == SYNC && !is_note(packet)) {
        ingest.push(packet, now, &mut units);
        if is_off_air || ingest.video.is_none_or(|video| video.scrambled) {
            now += Duration::from_secs_f64(clock.push(packet).max(0) as f64 / Pts::TICKS_PER_SECOND);
            ingest.tick(now, &mut units);
        }
    }
    ingest.flush(now, &mut units);
    Some(units)
}

fn times(segment: &Segment, units: &[Arc<Unit>]) -> Vec<Moment> {
    let total: f64 = units.iter().map(|unit| unit.seconds).sum();
    let stretch = segment.end().since(segment.start()) / total;
    let stretch = if stretch <= GREATEST_STRETCH { stretch } else { 1.0 };
    let mut times = vec![segment.start()];
    let mut elapsed = 0.0;
    for unit in units {
        elapsed += unit.seconds;
        times.push(segment.start().plus(stretch * elapsed));
    }
    times
}

fn pictures(segment: &Segment, units: &[Arc<Unit>], times: &[Moment]) -> Vec<PictureSlot> {
    let mut coded: Vec<usize> = (0..units.len()).filter(|&at| has_picture(&units[at])).collect();
    if coded.is_empty() {
        coded = (0..units.len()).collect();
    }
    // The last group of a segment that is being written may not be whole.
    if segment.is_open() {
        coded.truncate(coded.iter().rposition(|&at| begins_group(&units[at])).unwrap_or(0));
    }
    let mut shown = coded.clone();
    for group in shown.chunk_by_mut(|_, &next| !begins_group(&units[next])) {
        let pts = |at: usize| units[at].picture.as_ref()?.frame.carriage.pts();
        match pts(group[0]).filter(|_| group.iter().all(|&at| pts(at).is_some())) {
            Some(first) => group.sort_by_key(|&at| pts(at).map(|own| own.since(first))),
            None => group.sort_by_key(|&at| units[at].description().map(|frame| frame.display_order)),
        }
    }
    let slots = shown.into_iter().zip(coded).map(|(unit, turn)| PictureSlot { unit, time: times[turn] });
    slots.skip_while(|slot| !segment.continues && is_leading(&units[slot.unit])).collect()
}

/// A segment as the disk has it.
pub struct RawSegment {
    segment: Segment,
    bytes: Vec<u8>,
    reverse: ReverseStream,
    /// It continues a segment that is gone, or that lies a gap away.
    is_orphan: bool,
}

impl RawSegment {
    /// None if it cannot be read. It waits for the disk.
    pub fn read(recording: &Recording, segment: Segment) -> Option<Self> {
        let before = recording.index().before(segment.start_ms);
        let (segment, bytes) = recording.read_current(&segment)?;
        Some(Self {
            segment,
            bytes,
            reverse: recording.read_reverse(&segment),
            is_orphan: segment.continues && before.is_none_or(|before| before.end() != segment.start()),
        })
    }
}

impl ParsedSegment {
    /// None if it holds nothing.
    pub fn of(RawSegment { mut segment, bytes, mut reverse, is_orphan }: RawSegment) -> Option<Self> {
        let mut units: Vec<_> = cut(&bytes)?.into_iter().map(Arc::new).collect();
        let unfinished = units.pop_if(|last| segment.is_open() && !has_picture(last));
        let tail = unfinished.map(|unit| unit.packets.clone()).unwrap_or_default();
        if is_orphan {
            segment.continues = false;
            // Its reverse stream counts the leading pictures that are now left out.
            if units.iter().filter(|unit| has_picture(unit)).nth(1).is_some_and(|unit| is_leading(unit)) {
                reverse = ReverseStream::default();
            }
        }
        let times = times(&segment, &units);
        let pictures = pictures(&segment, &units, &times);
        let video_bytes: usize = units.iter().flat_map(|unit| &unit.picture).map(|own| own.frame.bytes.len()).sum();
        let video_rate = 8.0 * video_bytes as f64 / times.last()?.since(segment.start()).max(SHORTEST_RATE_SECONDS);
        let video_rate = if segment.age == Age::Shrunk { SHRUNK_RATE_FACTOR * video_rate } else { video_rate };
        (segment.is_open() || !pictures.is_empty()).then_some(Self {
            segment,
            units,
            times,
            pictures,
            tail,
            reverse,
            video_rate,
        })
    }

    /// Of the picture that is on show at that time.
    pub fn rank_at(&self, time: Moment) -> usize {
        self.pictures.partition_point(|slot| time.has_reached(slot.time)).saturating_sub(1)
    }

    pub fn rank_of(&self, unit: usize) -> Option<usize> {
        self.pictures.iter().position(|slot| slot.unit == unit)
    }

    /// Of each picture, by rank.
    pub fn reaches(&self) -> Vec<Reach> {
        // Of this GOP so far, and of the last. The segment before has a whole one.
        let mut references = usize::from(u8::MAX);
        let mut earlier_references = 0;
        let mut by_unit = Vec::new();
        for unit in &self.units {
            let is_key = unit.coded().is_some_and(|(_, coded)| coded.outline().is_key());
            if is_key {
                earlier_references = std::mem::take(&mut references);
            }
            let decodings = 1 + references + if is_leading(unit) { earlier_references } else { 0 };
            by_unit.push(Reach { is_key, decodings });
            references += usize::from(unit.is_reference());
        }
        self.pictures.iter().map(|slot| by_unit[slot.unit]).collect()
    }
}
