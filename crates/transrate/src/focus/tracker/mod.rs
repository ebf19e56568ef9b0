//! Keeps an area on each object that a detector has seen, by the stream's motion between the detector's updates.

mod object;
mod scene;
#[cfg(test)]
mod tests;

use super::area::{Area, MOST_AREAS};
use super::detection::{Detection, Labels, Sighting};
use super::map::{Layout, Map, Spot};
use super::motion::Motions;
use super::recorded::SeenArea;
use object::Object;
use scene::Scene;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// With those that are parked.
const MOST_OBJECTS: usize = 4 * MOST_AREAS;
/// While there are objects, what has only just begun to move may be one that the detector has yet to tell of.
const BENEFIT_OF_DOUBT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Tracker {
    /// The one that was seen last is last.
    objects: Vec<Object>,
    scene: Scene,
    map: Option<Arc<Map>>,
}

impl Tracker {
    pub fn hear(&mut self, detection: &Detection, labels: &Labels, now: Instant) {
        let (Detection::Seen(Sighting { object: id, .. }) | Detection::Ended(id)) = *detection;
        let earlier = self.objects.iter().position(|object| object.id == id).map(|at| self.objects.remove(at));
        self.map = None;
        let Detection::Seen(sighting) = detection else { return };
        // A camera need not repeat an object's class.
        let earlier_level = earlier.as_ref().filter(|_| sighting.label.is_empty()).map(|earlier| earlier.area.level);
        let seen = earlier_level
            .or(labels.level(&sighting.label))
            .and_then(|level| Object::seen(sighting, level, earlier.as_ref(), now));
        let Some(mut object) = seen else { return };
        self.scene.pictures.iter().for_each(|picture| object.follow(picture));
        if self.objects.len() >= MOST_OBJECTS {
            self.objects.remove(0);
        }
        self.objects.push(object);
    }

    pub fn clear(&mut self) {
        self.objects.clear();
        self.map = None;
    }

    /// Drops the objects that have not been seen for too long.
    pub fn expire(&mut self, now: Instant) {
        self.scene.expire(now);
        if self.objects.iter().any(|object| object.expires <= now) {
            self.objects.retain(|object| object.expires > now);
            self.map = None;
        }
    }

    /// Those that have areas: the ones that were seen last, and are not parked.
    fn active(&self) -> impl Iterator<Item = &Object> {
        self.objects.iter().rev().filter(|object| !object.is_parked).take(MOST_AREAS)
    }

    pub fn is_following(&self) -> bool {
        self.active().next().is_some()
    }

    /// One for each object.
    pub fn areas(&self) -> Vec<Area> {
        self.active().map(|object| object.area).collect()
    }

    /// One for each object, where the detector last saw it.
    pub fn sighted(&self, now: Instant) -> Vec<SeenArea> {
        self.active().map(|object| object.last_sighting(now)).collect()
    }

    /// Moves on by a reference picture, which came at `time`.
    pub fn advance(&mut self, time: Instant, layout: Layout, motions: Option<Motions>) {
        self.scene.push(time, layout, motions);
        if let Some(picture) = self.scene.pictures.back() {
            self.objects.iter_mut().for_each(|object| object.follow(picture));
        }
        self.map = None;
    }

    fn spots(&self) -> Vec<Spot> {
        let mut spots: Vec<_> = self.active().flat_map(Object::spots).collect();
        let least_level = self.active().map(|object| object.area.level).min();
        if let Some((level, picture)) = least_level.zip(self.scene.pictures.back()) {
            let new = picture.patches.iter().filter(|patch| picture.time - patch.since < BENEFIT_OF_DOUBT);
            spots.extend(new.map(|patch| Spot::passing(Area { level, ..patch.area })));
        }
        spots
    }

    /// None without areas.
    pub fn map(&mut self, layout: Layout) -> Option<Arc<Map>> {
        if self.map.as_ref().is_none_or(|map| map.layout != layout) {
            self.map = self.is_following().then(|| Arc::new(Map::of_spots(&self.spots(), layout)));
        }
        self.map.clone()
    }
}
