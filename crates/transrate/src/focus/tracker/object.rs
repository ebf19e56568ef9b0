//! One detected object, between its detector's updates.
//!
//! Its box follows the vectors within it. Where two objects cross, that may leave with the wrong one, and no vector says
//! which is which. So the object also keeps a trace on every moving patch that it may have become, until the detector
//! tells again.

use super::scene::Picture;
use crate::focus::area::Area;
use crate::focus::detection::{Bounds, ObjectId, Sighting};
use crate::focus::map::Spot;
use crate::focus::recorded::SeenArea;
use codecs::Shift;
use std::time::{Duration, Instant};

/// A box is widened on each side by this share of its size.
const PADDING: f64 = 0.1;
/// A patch goes on from a trace that is within so many percent of the picture.
const REACH: f64 = 2.0;
/// A patch of this many times the box's size is weather or a change of light.
const LARGEST_PATCH: f64 = 30.0;
const MOST_TRACES: usize = 16;
/// A trace outlasts its patch by this long, since a walker may pause.
const PAUSE: Duration = Duration::from_secs(1);
/// An object is parked once its boxes have stayed within this share of their size for so long.
const RESTING_SHARE: f64 = 0.15;
const PARKING: Duration = Duration::from_secs(20);
/// In macroblocks a picture: what a new object is taken to do, and how far each picture pulls that.
const USUAL_SPEED: f32 = 0.1;
const SPEED_PULL: f32 = 0.15;

#[derive(Clone, Copy)]
struct Trace {
    area: Area,
    moved: Instant,
}

/// Where the detector has seen it, and since when.
#[derive(Clone, Copy)]
struct Rest {
    bounds: Bounds,
    since: Instant,
}

pub struct Object {
    pub id: ObjectId,
    pub area: Area,
    /// As the detector last gave it.
    sighted: Area,
    sighted_at: Instant,
    traces: Vec<Trace>,
    /// Its last shift.
    course: Shift,
    speed: f32,
    /// That of the picture that the area is right for.
    time: Instant,
    pub expires: Instant,
    rest: Rest,
    pub is_parked: bool,
}

impl Bounds {
    fn is_near(&self, other: &Self) -> bool {
        let across = (self.left - other.left).abs().max((self.right - other.right).abs());
        let down = (self.top - other.top).abs().max((self.bottom - other.bottom).abs());
        across <= RESTING_SHARE * (self.right - self.left) && down <= RESTING_SHARE * (self.bottom - self.top)
    }

    /// None if none of it is in the picture.
    fn padded(&self, object: ObjectId, level: u8) -> Option<Area> {
        let across = PADDING * (self.right - self.left);
        let down = PADDING * (self.bottom - self.top);
        let edges = [self.left - across, self.top - down, self.right + across, self.bottom + down];
        let [x0, y0, x1, y1] = edges.map(|edge| edge.clamp(0.0, 100.0));
        let area = Area { id: Some(object.0.into()), x0, y0, x1, y1, level, follow: true };
        area.check().is_ok().then_some(area)
    }
}

impl Object {
    /// None if it is outside the picture. `earlier` is the same object, as it was known so far.
    pub fn seen(sighting: &Sighting, level: u8, earlier: Option<&Self>, now: Instant) -> Option<Self> {
        let area = sighting.bounds.padded(sighting.object, level)?;
        let rest = earlier.map(|earlier| earlier.rest).filter(|rest| rest.bounds.is_near(&sighting.bounds));
        let rest = rest.unwrap_or(Rest { bounds: sighting.bounds, since: now });
        let time = now.checked_sub(sighting.delay).unwrap_or(now);
        Some(Self {
            id: sighting.object,
            area,
            sighted: area,
            sighted_at: time,
            traces: Vec::new(),
            course: earlier.map_or(Shift::default(), |earlier| earlier.course),
            speed: earlier.map_or(USUAL_SPEED, |earlier| earlier.speed),
            time,
            expires: now + sighting.lifetime,
            rest,
            is_parked: now - rest.since >= PARKING,
        })
    }

    /// Its box as the detector last gave it.
    pub fn last_sighting(&self, now: Instant) -> SeenArea {
        SeenArea { area: self.sighted, delay: now.saturating_duration_since(self.sighted_at) }
    }

    pub fn follow(&mut self, picture: &Picture) {
        if picture.time < self.time || self.is_parked {
            return;
        }
        self.time = picture.time;
        self.trace(picture);
        let shift = picture.motions.as_ref().and_then(|motions| motions.of_area(&self.area, self.course));
        self.course = shift.unwrap_or(self.course);
        self.speed += SPEED_PULL * (self.course[0].hypot(self.course[1]) - self.speed);
        self.area.shift(self.course, picture.layout);
    }

    fn trace(&mut self, picture: &Picture) {
        let places = || self.traces.iter().map(|trace| &trace.area).chain([&self.area]);
        let may_be_own = |patch: &Area| {
            patch.size() < LARGEST_PATCH * self.area.size() && places().any(|place| place.is_within(REACH, patch))
        };
        let patches = picture.patches.iter().map(|patch| patch.area).filter(may_be_own);
        let mut traces: Vec<_> = patches.map(|area| Trace { area, moved: picture.time }).collect();
        let has_paused = |old: &&Trace| {
            picture.time - old.moved < PAUSE && traces.iter().all(|new| !new.area.is_within(REACH, &old.area))
        };
        let paused: Vec<_> = self.traces.iter().filter(has_paused).copied().collect();
        traces.extend(paused);
        traces.truncate(MOST_TRACES);
        self.traces = traces;
    }

    /// Everywhere that it may be.
    pub fn spots(&self) -> impl Iterator<Item = Spot> {
        let level = self.area.level;
        // A passer-by may have carried its box off.
        let others = self.traces.iter().map(|trace| trace.area).chain([self.sighted]);
        others.map(move |area| Spot::passing(Area { level, ..area })).chain([Spot::at_speed(self.area, self.speed)])
    }
}
