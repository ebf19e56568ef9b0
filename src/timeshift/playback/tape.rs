//! Finds the way through a recording, with a few of its segments loaded at a time.

use super::parsed_segment::{ParsedSegment, is_leading};
use crate::timeshift::store::{Age, Moment, Recording, Segment};
use codecs::Opening;
use std::cell::Cell;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use transrate::live::Unit;

/// A step needs at most the segment that it leaves, the one that it reaches, and one on each side of that.
const USUALLY_LOADED: usize = 4;
/// A key picture is looked for through so many segments before a picture's own, or so many bytes of them.
const LONGEST_GOP_SEGMENTS: usize = 16;
const LONGEST_GOP_BYTES: u64 = 32 << 20;

/// Load it, give it to `Tape::insert`, and try again.
#[derive(Debug)]
pub struct Missing(pub Segment);

/// Names a unit. Later ones are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    segment_ms: i64,
    unit: usize,
    /// No decoder may go on from one version of a segment into the other.
    is_shrunk: bool,
}

/// A picture.
#[derive(Clone)]
pub struct Spot {
    pub parsed: Arc<ParsedSegment>,
    pub rank: usize,
}

impl Spot {
    pub fn place(&self) -> Place {
        Place { parsed: self.parsed.clone(), index: self.parsed.pictures[self.rank].unit }
    }

    pub fn time(&self) -> Moment {
        self.parsed.pictures[self.rank].time
    }

    pub fn unit(&self) -> &Arc<Unit> {
        &self.parsed.units[self.parsed.pictures[self.rank].unit]
    }

    pub fn at(&self, rank: usize) -> Option<Self> {
        (rank < self.parsed.pictures.len()).then(|| Self { parsed: self.parsed.clone(), rank })
    }
}

/// A unit, or the end of a segment's.
#[derive(Clone)]
pub struct Place {
    pub parsed: Arc<ParsedSegment>,
    pub index: usize,
}

impl Place {
    pub fn address(&self) -> Address {
        let segment = &self.parsed.segment;
        Address { segment_ms: segment.start_ms, unit: self.index, is_shrunk: segment.age == Age::Shrunk }
    }

    pub fn unit(&self) -> &Arc<Unit> {
        &self.parsed.units[self.index]
    }

    pub fn time(&self) -> Moment {
        self.parsed.times[self.index]
    }

    pub fn seconds(&self) -> f64 {
        self.parsed.times[self.index + 1].since(self.time())
    }

    /// Whether its unit does not go on from the one before.
    pub fn is_break(&self) -> bool {
        self.index == 0 && !self.parsed.segment.continues
    }

    /// Its unit's picture. None if that has none that is shown.
    pub fn spot(&self) -> Option<Spot> {
        self.parsed.rank_of(self.index).map(|rank| Spot { parsed: self.parsed.clone(), rank })
    }

    pub fn following(&self) -> Self {
        Self { parsed: self.parsed.clone(), index: self.index + 1 }
    }
}

pub struct Tape {
    pub recording: Arc<Recording>,
    loaded: VecDeque<Arc<ParsedSegment>>,
    /// Further ones that may stay loaded, since a GOP has reached back through so many.
    gop_segments: Cell<usize>,
    /// The starts of segments that are passed over.
    unreadable: BTreeSet<i64>,
}

impl Tape {
    pub fn new(recording: Arc<Recording>) -> Self {
        Self { recording, loaded: VecDeque::new(), gop_segments: Cell::default(), unreadable: BTreeSet::new() }
    }

    pub fn insert(&mut self, Missing(segment): Missing, parsed: Option<Arc<ParsedSegment>>) {
        self.loaded.retain(|held| held.segment.start_ms != segment.start_ms);
        match parsed {
            Some(parsed) => self.loaded.push_front(parsed),
            None => _ = self.unreadable.insert(segment.start_ms),
        }
        self.loaded.truncate(USUALLY_LOADED + self.gop_segments.get());
    }

    pub fn unload(&mut self) {
        self.loaded.clear();
    }

    /// Lets go of all other segments, for a reader that only goes forward.
    pub fn keep_only(&mut self, parsed: &ParsedSegment) {
        self.loaded.retain(|held| held.segment.start_ms == parsed.segment.start_ms);
        self.gop_segments.set(0);
    }

    /// Loads on this thread, which waits for the disk.
    pub fn load(&mut self, missing: Missing) {
        let parsed = super::RawSegment::read(&self.recording, missing.0).and_then(ParsedSegment::of);
        self.insert(missing, parsed.map(Arc::new));
    }

    /// A segment that is being written may have grown since.
    pub fn parsed(&self, segment: Segment) -> Result<Arc<ParsedSegment>, Missing> {
        let serves = |held: &&Arc<ParsedSegment>| {
            held.segment.start_ms == segment.start_ms && held.segment.is_open() == segment.is_open()
        };
        self.loaded.iter().find(serves).cloned().ok_or(Missing(segment))
    }

    pub fn is_readable(&self, segment: &Segment) -> bool {
        !self.unreadable.contains(&segment.start_ms)
    }

    fn after(&self, start_ms: i64) -> Result<Option<Arc<ParsedSegment>>, Missing> {
        let index = self.recording.index();
        let mut later = std::iter::successors(index.after(start_ms), |segment| index.after(segment.start_ms));
        later.find(|segment| self.is_readable(segment)).map(|segment| self.parsed(segment)).transpose()
    }

    fn before(&self, start_ms: i64) -> Result<Option<Arc<ParsedSegment>>, Missing> {
        let index = self.recording.index();
        let mut earlier = std::iter::successors(index.before(start_ms), |segment| index.before(segment.start_ms));
        earlier.find(|segment| self.is_readable(segment)).map(|segment| self.parsed(segment)).transpose()
    }

    /// The same segment with what has been written since, if anything has.
    fn grown(&self, old: &ParsedSegment) -> Result<Option<Arc<ParsedSegment>>, Missing> {
        let is_newer = |own: &Segment| {
            own.start_ms == old.segment.start_ms
                && old.segment.is_open()
                && (!own.is_open() || own.bytes > old.segment.bytes)
        };
        let current = self.recording.index().get(old.segment.start_ms);
        let Some(current) = current.filter(|own| is_newer(own) && self.is_readable(own)) else { return Ok(None) };
        self.loaded.iter().find(|held| is_newer(&held.segment)).cloned().map(Some).ok_or(Missing(current))
    }

    /// The last picture shown by then, or else the first of all.
    pub fn spot_by(&self, time: Moment) -> Result<Option<Spot>, Missing> {
        let Some(mut parsed) = self.before(time.millis() + 1)? else { return self.first_after(i64::MIN) };
        if parsed.pictures.last().is_none_or(|last| last.time < time) {
            parsed = self.grown(&parsed)?.unwrap_or(parsed);
        }
        if parsed.pictures.is_empty() {
            return self.step(&Spot { parsed, rank: 0 }, -1);
        }
        Ok(Some(Spot { rank: parsed.rank_at(time), parsed }))
    }

    /// The picture on show then, or the next after a gap. None at the present.
    pub fn spot_from(&self, time: Moment) -> Result<Option<Spot>, Missing> {
        let covering = self.recording.index().before(time.millis() + 1);
        match covering.filter(|segment| time < segment.end() && self.is_readable(segment)) {
            Some(_) => self.spot_by(time),
            None => self.first_after(time.millis()),
        }
    }

    fn first_after(&self, start_ms: i64) -> Result<Option<Spot>, Missing> {
        Ok(self.after(start_ms)?.filter(|parsed| !parsed.pictures.is_empty()).map(|parsed| Spot { parsed, rank: 0 }))
    }

    /// So many pictures on, or back. None past either end of the recording.
    pub fn step(&self, from: &Spot, pictures: i64) -> Result<Option<Spot>, Missing> {
        let mut parsed = from.parsed.clone();
        let mut rank = from.rank as i64 + pictures;
        // Segments of a few pictures each could not all be held at once, so no step crosses more than two edges.
        for _ in 0..3 {
            if rank < 0 {
                let Some(earlier) = self.before(parsed.segment.start_ms)? else { return Ok(None) };
                rank += earlier.pictures.len() as i64;
                parsed = earlier;
            } else if rank < parsed.pictures.len() as i64 {
                break;
            } else if let Some(grown) = self.grown(&parsed)? {
                parsed = grown;
            } else {
                let Some(later) = self.after(parsed.segment.start_ms)? else { return Ok(None) };
                rank -= parsed.pictures.len() as i64;
                parsed = later;
            }
        }
        let last = parsed.pictures.len().checked_sub(1);
        Ok(last.map(|last| Spot { parsed, rank: (rank.max(0) as usize).min(last) }))
    }

    /// The place itself if it has a unit, or else the next that has. None at the present.
    pub fn settle(&self, place: &Place) -> Result<Option<Place>, Missing> {
        let mut place = place.clone();
        while place.index >= place.parsed.units.len() {
            place = match self.grown(&place.parsed)? {
                Some(parsed) => Place { parsed, ..place },
                None => match self.after(place.parsed.segment.start_ms)? {
                    Some(parsed) => Place { parsed, index: 0 },
                    None => return Ok(None),
                },
            };
        }
        Ok(Some(place))
    }

    /// The units from where decoding must start for a picture, up to its own.
    pub fn lead_up(&self, spot: &Spot) -> Result<Vec<Place>, Missing> {
        let mut place = spot.place();
        let mut route = Vec::new();
        let mut openings = 0;
        let mut segments = 0;
        let mut bytes = 0;
        loop {
            route.push(place.clone());
            if let Some(needed) = openings_needed(place.unit(), is_leading(spot.unit())) {
                openings += 1;
                if openings >= needed {
                    break;
                }
            }
            if place.index == 0 {
                if place.is_break() || segments == LONGEST_GOP_SEGMENTS || bytes > LONGEST_GOP_BYTES {
                    break;
                }
                self.gop_segments.set(self.gop_segments.get().max(segments));
                let earlier = self.before(place.parsed.segment.start_ms)?.filter(|parsed| !parsed.units.is_empty());
                let Some(parsed) = earlier else { break };
                segments += 1;
                bytes += parsed.segment.bytes;
                place = Place { index: parsed.units.len(), parsed };
            }
            place.index -= 1;
        }
        route.reverse();
        Ok(route)
    }
}

/// If decoding can start at the unit: how many such units must lie before a picture. A leading picture predicts from the
/// GOP before, and a gradual refresh is whole only once it has gone round.
fn openings_needed(unit: &Unit, is_for_leading: bool) -> Option<usize> {
    unit.entry.as_ref()?;
    let Some((_, coded)) = unit.coded() else { return Some(1) };
    match (coded.outline().opening, coded.outline().refresh_limit) {
        (Some(Opening::Refresh { .. }), _) | (None, Some(_)) => Some(2),
        (Some(_), _) => Some(1 + usize::from(is_for_leading)),
        (None, None) => None,
    }
}
