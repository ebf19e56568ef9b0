//! The segments that age together, with what they need of their neighbours. That is one, unless a GOP spans several.

use super::schedule::Setback;
use crate::timeshift::store::{Age, Moment, Recording, Segment, StoredPart};
use transrate::file::{AgeingOptions, Part, Start, Stretch, Unshrunk, age};

/// No GOP is read through more segments, or on past so many bytes.
const MOST_SEGMENTS: usize = 32;
const MOST_BYTES: usize = 64 << 20;
/// A refresh has gone round within so many segments.
const REFRESH_SEGMENTS: usize = 2;
/// The packets are held as they are, as units and as frames, and once more when they are shrunk.
const COPIES: u64 = 4;
/// The references of the source and of the result, and the frames that are parsed ahead, take as much as so many pictures.
const HELD_PICTURES: u64 = 48;

#[derive(Default)]
pub struct Batch {
    pub segments: Vec<Segment>,
    /// Of each of those: its file's first packet, which says how long its preamble is.
    headers: Vec<Vec<u8>>,
    own: Vec<Part>,
    before: Vec<Part>,
    after: Option<Part>,
    /// Some of its GOP lies outside it.
    is_partial: bool,
}

fn bytes(parts: &[Part]) -> usize {
    parts.iter().map(|part| part.packets.len()).sum()
}

fn is_full(parts: &[Part]) -> bool {
    parts.len() >= MOST_SEGMENTS || bytes(parts) >= MOST_BYTES
}

fn read(recording: &Recording, segment: &Segment) -> Result<StoredPart, Setback> {
    recording.read(segment).and_then(|bytes| StoredPart::of(&bytes)).ok_or(Setback::Unreadable)
}

/// The one that it continues.
fn predecessor(recording: &Recording, segment: &Segment) -> Option<Segment> {
    recording.index().before(segment.start_ms).filter(|_| segment.continues)
}

impl Batch {
    /// Around a segment that is due. After a setback, `segments` are those that it is about. It waits for the disk.
    pub fn gather(&mut self, recording: &Recording, segment: Segment, due_by: Moment) -> Result<(), Setback> {
        self.segments.push(segment);
        let StoredPart { header, part } = read(recording, &segment)?;
        self.headers.push(header);
        self.own.push(part);
        self.reach_back(recording)?;
        self.reach_on(recording, due_by)?;
        if self.is_partial { Ok(()) } else { self.read_references(recording) }
    }

    fn insert(&mut self, at: usize, segment: Segment, stored: StoredPart) {
        self.segments.insert(at, segment);
        self.headers.insert(at, stored.header);
        self.own.insert(at, stored.part);
    }

    fn reach_back(&mut self, recording: &Recording) -> Result<(), Setback> {
        while self.own[0].start() == Start::MidGop {
            let earlier = predecessor(recording, &self.segments[0]);
            let Some(earlier) = earlier.filter(|own| own.age == Age::Fresh && !is_full(&self.own)) else {
                self.is_partial = true;
                break;
            };
            self.insert(0, earlier, read(recording, &earlier)?);
        }
        Ok(())
    }

    fn reach_on(&mut self, recording: &Recording, due_by: Moment) -> Result<(), Setback> {
        while !self.is_partial {
            let last = self.segments[self.segments.len() - 1];
            let Some(next) = recording.index().after(last.start_ms).filter(|next| next.continues) else { break };
            let stored = read(recording, &next)?;
            if stored.part.start() != Start::MidGop {
                self.after = Some(stored.part);
                break;
            } else if next.age != Age::Fresh || is_full(&self.own) {
                self.is_partial = true;
            } else if next.is_due(due_by) {
                self.insert(self.own.len(), next, stored);
            } else {
                return Err(Setback::NotYet);
            }
        }
        Ok(())
    }

    /// Back to where decoding must start, for the pictures that predict from before the batch.
    fn read_references(&mut self, recording: &Recording) -> Result<(), Setback> {
        let mut first = self.segments[0];
        let mut needs_more = matches!(self.own[0].start(), Start::Open | Start::Refresh);
        while needs_more && let Some(earlier) = predecessor(recording, &first) {
            let part = read(recording, &earlier)?.part;
            needs_more = match part.start() {
                Start::Closed | Start::Open => false,
                Start::Refresh | Start::MidPacket => self.before.len() + 1 < REFRESH_SEGMENTS,
                Start::MidGop => true,
            };
            self.before.insert(0, part);
            first = earlier;
            if needs_more && is_full(&self.before) {
                self.is_partial = true;
                break;
            }
        }
        Ok(())
    }

    /// An estimate of what shrinking it takes.
    pub fn memory_bytes(&self) -> u64 {
        let packets = bytes(&self.before) + bytes(&self.own) + bytes(self.after.as_slice());
        let size = self.own.first().and_then(Part::picture_size);
        let picture_bytes = size.map_or(0, |size| size.width * size.height * 3 / 2);
        COPIES * packets as u64 + HELD_PICTURES * picture_bytes as u64
    }

    /// Returns the new file of each segment.
    pub fn shrink(
        &self,
        options: AgeingOptions,
        may_go_on: &mut dyn FnMut() -> bool,
    ) -> Result<Vec<Vec<u8>>, Unshrunk> {
        if self.is_partial {
            return Err(Unshrunk::LongGop);
        }
        let aged =
            age(Stretch { before: &self.before, own: &self.own, after: self.after.as_ref() }, options, may_go_on)?;
        let openings = self.headers.iter().zip(&self.own);
        Ok(openings
            .zip(aged)
            .map(|((header, part), packets)| [&header[..], &part.preamble, &packets].concat())
            .collect())
    }
}
