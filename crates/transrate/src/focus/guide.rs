//! The areas in force as a stream goes on: those that were given, moved along if they follow, or else those found.

use super::area::Area;
use super::finder::Finder;
use super::map::{Layout, Map};
use super::motion::Motions;
use codecs::Shift;
use std::sync::Arc;

struct GivenArea {
    area: Area,
    last_shift: Shift,
}

#[derive(Default)]
pub struct Guide {
    given: Vec<GivenArea>,
    /// The level to give the areas that it finds by itself.
    automatic: Option<u8>,
    finder: Finder,
    found: Vec<Area>,
    /// The last shift of each area found.
    courses: Vec<Shift>,
    map: Option<Arc<Map>>,
}

impl Guide {
    pub fn new(automatic: Option<u8>) -> Self {
        Self { automatic, ..Self::default() }
    }

    pub fn set(&mut self, areas: &[Area]) {
        self.given = areas.iter().map(|&area| GivenArea { area, last_shift: Shift::default() }).collect();
        self.map = None;
    }

    pub fn given(&self) -> Vec<Area> {
        self.given.iter().map(|given| given.area).collect()
    }

    pub fn has_given(&self) -> bool {
        !self.given.is_empty()
    }

    pub fn found(&self) -> &[Area] {
        if self.given.is_empty() { &self.found } else { &[] }
    }

    pub fn is_following(&self) -> bool {
        self.given.iter().any(|given| given.area.follow)
    }

    pub fn is_finding(&self) -> bool {
        self.automatic.is_some() && self.given.is_empty()
    }

    /// Moves on by one reference picture. An I picture has no motions, so areas then keep their course.
    pub fn advance(&mut self, layout: Layout, motions: Option<&Motions>) {
        for GivenArea { area, last_shift } in self.given.iter_mut().filter(|given| given.area.follow) {
            *last_shift = motions.and_then(|motions| motions.of_area(area, *last_shift)).unwrap_or(*last_shift);
            area.shift(*last_shift, layout);
            self.map = None;
        }
        let Some(level) = self.automatic.filter(|_| self.is_finding()) else { return };
        if let Some(motions) = motions {
            self.found = self.finder.find(motions, level);
            self.courses =
                self.found.iter().map(|area| motions.of_area(area, Shift::default()).unwrap_or_default()).collect();
        } else {
            self.found.iter_mut().zip(&self.courses).for_each(|(area, course)| area.shift(*course, layout));
        }
        self.map = None;
    }

    /// None without areas.
    pub fn map(&mut self, layout: Layout) -> Option<Arc<Map>> {
        if self.map.as_ref().is_none_or(|map| map.layout != layout) {
            let areas = [&self.given(), self.found()].concat();
            self.map = (!areas.is_empty()).then(|| Arc::new(Map::new(&areas, layout)));
        }
        self.map.clone()
    }
}
