//! A channel's recent units. The oldest go when it is full; no viewer can hold it back.

use super::analysis::Analysis;
use super::checkpoints::Checkpoints;
use super::trace::TraceEnds;
use super::unit::Unit;
use parking_lot::{Mutex, RwLock};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

/// So many of the newest units keep their decoded and recoded pictures.
const WINDOW: usize = 12;
/// Whatever the lag limit, a timeline holds no more packets than this.
const MOST_BYTES: usize = 96 << 20;
/// Nor more units, however small they are.
const MOST_UNITS: usize = 20_000;
/// A GOP that is longer than this many seconds is not kept whole, once the next has begun.
pub(super) const LONGEST_GOP: f64 = 12.0;
/// A camera may send no key picture while its scene is still. The last one is kept for so many seconds or bytes, since
/// nothing can be decoded without it.
const LONGEST_OPEN_GOP: f64 = 300.0;
const MOST_OPEN_GOP_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Timeline {
    all: RwLock<Units>,
    pub(super) checkpoints: Mutex<Checkpoints>,
    pub(super) ends: Mutex<TraceEnds>,
}

#[derive(Default)]
struct Units {
    units: VecDeque<Arc<Unit>>,
    /// The numbers of those that are entries.
    entries: VecDeque<u64>,
    /// Those of them that a backlog need not reach past.
    starts: VecDeque<u64>,
    /// No unit before this one has traces.
    traced_from: u64,
    bytes: usize,
}

impl Units {
    /// No viewer is further behind than `lag`.
    fn forget_traces(&mut self, now: Instant, lag: f64) {
        self.traced_from = self.traced_from.max(self.units.front().map_or(0, |oldest| oldest.number));
        while let Some(unit) = self.get(self.traced_from).filter(|unit| unit.age(now) > lag) {
            unit.steps.lock().traces = Vec::new();
            self.traced_from += 1;
        }
    }

    fn get(&self, number: u64) -> Option<&Arc<Unit>> {
        self.units.get(usize::try_from(number.checked_sub(self.units.front()?.number)?).ok()?)
    }
}

impl Timeline {
    /// Keeps `lag` seconds, and the two GOPs before them that decoding would need.
    pub fn push(&self, unit: Unit, lag: f64) {
        let mut all = self.all.write();
        let now = unit.due;
        let number = unit.number;
        if unit.is_resumption {
            all.entries.clear();
            all.starts.clear();
        }
        all.entries.extend(unit.entry.is_some().then_some(unit.number));
        all.starts.extend(unit.is_start().then_some(number));
        all.forget_traces(now, lag);
        all.bytes += unit.packets.len();
        all.units.push_back(Arc::new(unit));
        let expired = all.units.len().checked_sub(WINDOW + 1).map(|at| all.units[at].expire());
        while let Some(oldest) = all.units.front() {
            let third_entry = all.starts.get(2).and_then(|&number| all.get(number));
            let is_spare = third_entry.is_some_and(|entry| entry.age(now) > lag) && oldest.age(now) > 2.0;
            let is_last_key = all.starts.back() == Some(&oldest.number) && oldest.coded().is_some();
            let is_needed = is_last_key && oldest.age(now) <= LONGEST_OPEN_GOP && all.bytes <= MOST_OPEN_GOP_BYTES;
            if !is_spare
                && (oldest.age(now) <= lag + LONGEST_GOP || is_needed)
                && all.bytes <= MOST_BYTES
                && all.units.len() <= MOST_UNITS
            {
                break;
            }
            let number = oldest.number;
            let bytes = oldest.packets.len();
            all.bytes -= bytes;
            all.units.pop_front();
            all.entries.pop_front_if(|entry| *entry == number);
            all.starts.pop_front_if(|start| *start == number);
        }
        // No backlog reaches far past the second last start, and a channel that nobody watches has none.
        let reach = if lag > 0.0 { all.starts.iter().nth_back(1).copied().unwrap_or(0) } else { number };
        drop((all, expired));
        self.checkpoints.lock().age(reach.saturating_sub(WINDOW as u64));
    }

    pub fn clear(&self) {
        *self.all.write() = Units::default();
        *self.checkpoints.lock() = Checkpoints::default();
    }

    pub fn get(&self, number: u64) -> Option<Arc<Unit>> {
        self.all.read().get(number).cloned()
    }

    /// A unit's analysis, wherever it is kept. `last_decoded` is the caller's own.
    pub(super) fn analysis(&self, unit: &Unit, last_decoded: Option<&Arc<Analysis>>) -> Option<Arc<Analysis>> {
        let own = last_decoded.filter(|last_decoded| last_decoded.number == unit.number).cloned();
        own.or_else(|| unit.analysis()).or_else(|| self.checkpoints.lock().get(unit.number))
    }

    pub fn newest(&self) -> Option<Arc<Unit>> {
        self.all.read().units.back().cloned()
    }

    /// The newest unit that a viewer may start from.
    pub fn last_entry(&self) -> Option<Arc<Unit>> {
        let all = self.all.read();
        all.get(*all.entries.back()?).cloned()
    }

    /// The oldest such unit from `number` on.
    pub fn first_entry(&self, number: u64) -> Option<Arc<Unit>> {
        let all = self.all.read();
        all.get(*all.entries.iter().find(|&&entry| entry >= number)?).cloned()
    }

    /// Units, and the bytes of their packets.
    pub fn size(&self) -> (usize, usize) {
        let all = self.all.read();
        (all.units.len(), all.bytes)
    }

    pub fn newest_first(&self) -> impl Iterator<Item = Arc<Unit>> {
        self.before(self.newest().map_or(0, |newest| newest.number + 1))
    }

    /// The units before `number`, newest first.
    pub fn before(&self, number: u64) -> impl Iterator<Item = Arc<Unit>> {
        (0..number).rev().map_while(|number| self.get(number))
    }
}
