//! The focus of a recording: the areas that were noted with it, moved along by its vectors, and whatever else moves in it.

use super::area::Area;
use super::finder::Finder;
use super::map::{Layout, Map, Spot};
use super::motion::Motions;
use codecs::Shift;
use std::collections::VecDeque;
use std::time::Duration;

/// No frame is shown so many seconds before one that was coded earlier.
const LONGEST_REORDERING: f64 = 2.0;
/// An object is taken to have gone straight between two sightings that are no more seconds apart.
const LONGEST_STRAIGHT_WAY: f64 = 2.5;

/// An area that is in force at a picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SeenArea {
    pub area: Area,
    /// How long before that picture it was where it says. A detector tells late.
    pub delay: Duration,
}

/// An area, for as long as it was in force. Times are seconds of the stream.
struct TimedArea {
    area: Area,
    from: f64,
    until: f64,
    /// Where its object was seen next, if that was soon. It then gets there by `until`, and needs no vectors.
    destination: Option<Area>,
    /// Its last shift.
    course: Shift,
}

impl TimedArea {
    fn new(seen: &SeenArea, time: f64) -> Self {
        let from = time - seen.delay.as_secs_f64();
        Self { area: seen.area, from, until: f64::INFINITY, destination: None, course: Shift::default() }
    }

    /// It is replaced at that time, maybe by another sighting of its object among the `new`.
    fn ended(self, time: f64, new: &[Self]) -> Self {
        let is_next = |next: &&Self| {
            next.area.id == self.area.id && next.from > self.from && next.from - self.from <= LONGEST_STRAIGHT_WAY
        };
        match new.iter().find(is_next).filter(|_| self.area.follow && self.area.id.is_some()) {
            Some(next) => Self { until: next.from, destination: Some(next.area), ..self },
            None => Self { until: time, ..self },
        }
    }

    fn holds_at(&self, time: f64) -> bool {
        (self.from..self.until).contains(&time)
    }

    fn follows_vectors(&self) -> bool {
        self.area.follow && self.destination.is_none()
    }

    fn spot(&self, time: f64, frame_seconds: f64) -> Spot {
        let passing = Spot::passing(self.area);
        let Some(destination) = self.destination else {
            // A box that is posted anew for each picture says nothing of the background under it in later ones.
            let frames_left = if self.area.follow { 0.0 } else { (self.until - time) / frame_seconds };
            return Spot { dwell: passing.dwell.max(frames_left as f32), ..passing };
        };
        let between = |from: f64, to: f64| from + (to - from) * (time - self.from) / (self.until - self.from);
        Spot::passing(Area {
            x0: between(self.area.x0, destination.x0),
            y0: between(self.area.y0, destination.y0),
            x1: between(self.area.x1, destination.x1),
            y1: between(self.area.y1, destination.y1),
            ..self.area
        })
    }
}

#[derive(Default)]
pub(crate) struct RecordedFocus {
    /// Those that have yet to begin, the first one first.
    coming: VecDeque<TimedArea>,
    begun: Vec<TimedArea>,
    /// For whatever else moves.
    moving_level: u8,
    finder: Finder,
    moving: Vec<Area>,
}

impl RecordedFocus {
    /// Each set of areas holds from its time until the next.
    pub fn new<'a>(sets: impl Iterator<Item = (f64, &'a [SeenArea])>, moving_level: u8) -> Self {
        let mut ended = Vec::new();
        let mut in_force: Vec<TimedArea> = Vec::new();
        for (time, set) in sets {
            let is_new = |seen: &&SeenArea| in_force.iter().all(|timed| timed.area != seen.area);
            let new: Vec<_> = set.iter().filter(is_new).map(|seen| TimedArea::new(seen, time)).collect();
            let gone = in_force.extract_if(.., |timed| set.iter().all(|seen| seen.area != timed.area));
            ended.extend(gone.map(|timed| timed.ended(time, &new)));
            in_force.extend(new);
        }
        ended.append(&mut in_force);
        ended.sort_by(|a, b| a.from.total_cmp(&b.from));
        Self { coming: ended.into(), moving_level, ..Self::default() }
    }

    /// Moves on by a reference picture that is shown after all before it.
    pub fn advance(&mut self, time: f64, motions: Option<&Motions>) {
        let Some(motions) = motions else { return };
        self.moving = self.finder.find(motions, 0);
        for timed in self.begun.iter_mut().filter(|timed| timed.follows_vectors() && timed.holds_at(time)) {
            timed.course = motions.of_area(&timed.area, timed.course).unwrap_or(timed.course);
            timed.area.shift(timed.course, motions.layout);
        }
    }

    /// Whether what moves is wanted, and no area says what that is. `map` must have been called for that time.
    pub fn relies_on_motion(&self, time: f64) -> bool {
        self.moving_level > 0 && !self.begun.iter().any(|timed| timed.holds_at(time))
    }

    /// For the picture that is shown then. None if nothing stands out.
    pub fn map(&mut self, time: f64, frame_seconds: f64, layout: Layout) -> Option<Map> {
        let count = self.coming.partition_point(|timed| timed.from <= time);
        self.begun.extend(self.coming.drain(..count));
        self.begun.retain(|timed| timed.until > time - LONGEST_REORDERING);
        let in_force = self.begun.iter().filter(|timed| timed.holds_at(time));
        let mut spots: Vec<_> = in_force.clone().map(|timed| timed.spot(time, frame_seconds)).collect();
        // Vectors may lead an area astray, so anything that moves could be its object.
        let followed_levels = in_force.filter(|timed| timed.follows_vectors()).map(|timed| timed.area.level);
        let level = followed_levels.fold(self.moving_level, u8::max);
        if level > 0 {
            spots.extend(self.moving.iter().map(|&area| Spot::passing(Area { level, ..area })));
        }
        (!spots.is_empty()).then(|| Map::of_spots(&spots, layout))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_area_holds_from_when_it_was_seen_until_the_first_set_without_it() {
        let seen = |area: &str, delay| SeenArea { area: area.parse().unwrap(), delay: Duration::from_millis(delay) };
        let [left, right] = [seen("0,0,25,100", 0), seen("75,0,100,100", 500)];
        let sets = [(1.0, &[left][..]), (2.0, &[left, right]), (3.0, &[right]), (4.0, &[])];
        let mut focus = RecordedFocus::new(sets.into_iter(), 4);
        let sides = [0.9, 1.0, 1.5, 3.0, 2.9, 4.0]
            .map(|time| focus.map(time, 0.04, Layout::whole(4, 1)).map(|map| [map.focal[0], map.focal[3]]));
        let both = Some([true, true]);
        assert_eq!(sides, [None, Some([true, false]), both, Some([false, true]), both, None]);
    }

    #[test]
    fn an_object_is_between_two_sightings_meanwhile() {
        let seen = |area: &str| {
            let area = Area { id: Some(7), follow: true, ..area.parse().unwrap() };
            [SeenArea { area, delay: Duration::from_millis(500) }]
        };
        let [first, second] = [seen("0,0,20,100"), seen("80,0,100,100")];
        let mut focus = RecordedFocus::new([(1.5, &first[..]), (2.5, &second)].into_iter(), 0);
        let mut column = |time| focus.map(time, 0.04, Layout::whole(5, 1))?.focal.iter().position(|&focal| focal);
        assert_eq!([0.9, 1.0, 1.5, 2.0].map(&mut column), [None, Some(0), Some(2), Some(4)]);
    }
}
