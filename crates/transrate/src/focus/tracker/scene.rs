//! The last moments of a stream, as its motion shows them.

use crate::focus::area::Area;
use crate::focus::finder::Finder;
use crate::focus::map::Layout;
use crate::focus::motion::Motions;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// A detector tells of a picture that has gone by, so the motion of so long is kept to bring its box up to date.
const MEMORY: Duration = Duration::from_secs(2);
const MOST_PICTURES: usize = 120;
/// A stream that has had no picture for this long is no longer watched.
const IDLE_LIMIT: Duration = Duration::from_secs(8);

/// A part of a picture that moves against the background.
#[derive(Clone, Copy)]
pub struct Patch {
    pub area: Area,
    /// When it, or the oldest patch that it came from, began to.
    pub since: Instant,
}

/// A reference picture. An I picture has no motions, and the patches of the picture before.
pub struct Picture {
    pub time: Instant,
    pub layout: Layout,
    pub motions: Option<Motions>,
    pub patches: Vec<Patch>,
}

#[derive(Default)]
pub struct Scene {
    finder: Finder,
    /// Oldest first.
    pub pictures: VecDeque<Picture>,
}

impl Scene {
    pub fn push(&mut self, time: Instant, layout: Layout, motions: Option<Motions>) {
        self.pictures.retain(|past| past.time <= time && time - past.time < MEMORY);
        let earlier = self.pictures.back().map_or(&[][..], |last| &last.patches);
        let patch = |area: Area| {
            let parents = earlier.iter().filter(|parent| parent.area.is_within(0.0, &area));
            Patch { area, since: parents.map(|parent| parent.since).min().unwrap_or(time) }
        };
        let patches = match &motions {
            Some(motions) => self.finder.find(motions, 0).into_iter().map(patch).collect(),
            None => earlier.to_vec(),
        };
        if self.pictures.len() >= MOST_PICTURES {
            self.pictures.pop_front();
        }
        self.pictures.push_back(Picture { time, layout, motions, patches });
    }

    /// Frees the pictures of a stream that nobody watches any more.
    pub fn expire(&mut self, now: Instant) {
        if self.pictures.back().is_some_and(|newest| newest.time + IDLE_LIMIT < now) {
            self.pictures.clear();
        }
    }
}
