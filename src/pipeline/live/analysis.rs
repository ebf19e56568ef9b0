//! Decodes a unit on demand, once for all the viewers near it.

use super::step::Analysis;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::video::{FramePool, Kind, ParsedFrame};
use std::sync::Arc;

/// Decoding starts no further back than this many reference frames.
const LONGEST_CATCH_UP: usize = 150;

pub struct Analyser<'a> {
    timeline: &'a Timeline,
    pool: &'a FramePool,
    /// The pictures that had to be decoded.
    pub decoded: u64,
}

impl<'a> Analyser<'a> {
    pub fn new(timeline: &'a Timeline, pool: &'a FramePool) -> Self {
        Self { timeline, pool, decoded: 0 }
    }

    /// `anchor` is the last reference that the caller had analysed: with it, a viewer far behind has a decoder of its own.
    pub fn analyse(&mut self, unit: &Unit, parsed: &dyn ParsedFrame, anchor: Option<&Arc<Analysis>>) -> Arc<Analysis> {
        let known = |unit: &Unit| {
            let cached = || unit.cache.lock().as_ref()?.analysis.get().cloned();
            anchor.filter(|anchor| anchor.number == unit.number).cloned().or_else(cached)
        };
        if let Some(analysis) = known(unit) {
            return analysis;
        }
        // Both references must come out right, so the way back ends at an I frame only if that is not the newer one.
        let mut last = None;
        let mut undecoded = Vec::new();
        for earlier in self.timeline.before(unit.number).filter(|unit| unit.is_reference()).take(LONGEST_CATCH_UP) {
            last = known(&earlier);
            if last.is_some() {
                break;
            }
            let is_intra = earlier.description().is_some_and(|description| description.kind == Kind::I);
            undecoded.push(earlier);
            if is_intra && undecoded.len() + usize::from(unit.is_reference()) >= 2 {
                break;
            }
        }
        for earlier in undecoded.iter().rev() {
            if let Some(parsed) = earlier.parsed() {
                last = Some(self.decode(earlier, &*parsed, last));
            }
        }
        self.decode(unit, parsed, last)
    }

    fn decode(&mut self, unit: &Unit, parsed: &dyn ParsedFrame, last: Option<Arc<Analysis>>) -> Arc<Analysis> {
        let memo = unit.cache.lock().as_ref().map(|cache| cache.analysis.clone()).unwrap_or_default();
        let analysis = memo.get_or_init(|| {
            self.decoded += 1;
            let mut decoder = last.map(|last| last.decoder.clone()).unwrap_or_default();
            let decoded = decoder.decode(parsed, Some(self.pool).filter(|_| unit.is_reference()));
            Arc::new(Analysis { number: unit.number, decoded, decoder })
        });
        analysis.clone()
    }
}
