//! The references that must be decoded before a unit can be, found by their headers alone.

use super::analysis::Analysis;
use super::timeline::{LONGEST_GOP, Timeline};
use super::unit::Unit;
use codecs::Opening;
use std::sync::Arc;

/// In reference frames, for encoders that refresh a little later than their standard asks.
const REFRESH_MARGIN: usize = 18;

pub struct Backlog {
    /// Where to go on from. None is a decoder that starts afresh.
    pub(super) base: Option<Arc<Analysis>>,
    /// Newest first.
    pub(super) units: Vec<Arc<Unit>>,
}

impl Backlog {
    /// None if the timeline reaches back to no place where decoding can start.
    pub fn of(timeline: &Timeline, unit: &Unit) -> Option<Self> {
        Self::after(timeline, unit, None)
    }

    /// `last_decoded` is the last reference that the caller had analysed: with it, a viewer far behind has a decoder of its own.
    pub(super) fn after(timeline: &Timeline, unit: &Unit, last_decoded: Option<&Arc<Analysis>>) -> Option<Self> {
        let outline = unit.picture.as_ref()?.frame.outline()?;
        let mut backlog = Self { base: None, units: Vec::new() };
        let mut has_passed_key = outline.is_key();
        let mut is_at_start = unit.is_resumption;
        for earlier in timeline.before(unit.number) {
            if is_at_start {
                break;
            }
            is_at_start = earlier.is_resumption;
            let Some((picture, coded)) = earlier.coded().filter(|_| earlier.is_reference()) else { continue };
            backlog.base = timeline.analysis(&earlier, last_decoded);
            if backlog.base.is_some() || outline.opening == Some(Opening::Closed) {
                return Some(backlog);
            }
            let count = backlog.units.len() + 1;
            let opening = picture.frame.outline().and_then(|own| own.opening);
            let suffices = match opening {
                Some(Opening::Closed) => true,
                Some(Opening::Open) => has_passed_key || !outline.is_leading,
                Some(Opening::Loose) => has_passed_key,
                Some(Opening::Refresh { frames }) => count > frames as usize + coded.description().retained.len(),
                None => false,
            };
            has_passed_key |= opening.is_some_and(Opening::is_key);
            backlog.units.push(earlier.clone());
            if suffices || outline.refresh_limit.is_some_and(|limit| count >= limit + REFRESH_MARGIN) {
                return Some(backlog);
            }
        }
        // At the stream's own start, the engine knows which frames lack their references.
        (is_at_start || has_passed_key || outline.refresh_limit.is_some()).then_some(backlog)
    }

    /// Whether the timeline will soon drop its oldest unit.
    pub fn is_expiring(&self) -> bool {
        let ends = self.units.first().zip(self.units.last());
        ends.is_some_and(|(newest, oldest)| oldest.age(newest.due) > LONGEST_GOP - 1.0)
    }

    /// By the engine's estimate.
    pub fn decoding_seconds(&self) -> f64 {
        self.units.iter().flat_map(|unit| &unit.picture).map(|picture| picture.frame.decoding_seconds()).sum()
    }
}
