//! A channel's recent units. The oldest go when it is full; no viewer can hold it back.

use super::unit::Unit;
use parking_lot::RwLock;
use std::collections::VecDeque;
use std::sync::Arc;

/// So many of the newest units keep their decoded and recoded pictures.
const WINDOW: usize = 12;
/// Whatever the lag limit, a timeline holds no more packets than this.
const MOST_BYTES: usize = 96 << 20;
/// A GOP that is longer than this many seconds is not kept whole.
const LONGEST_GOP: f64 = 12.0;

#[derive(Default)]
pub struct Timeline(RwLock<Units>);

#[derive(Default)]
struct Units {
    units: VecDeque<Arc<Unit>>,
    /// The numbers of those that are entries.
    entries: VecDeque<u64>,
    bytes: usize,
}

impl Units {
    fn get(&self, number: u64) -> Option<&Arc<Unit>> {
        self.units.get(usize::try_from(number.checked_sub(self.units.front()?.number)?).ok()?)
    }
}

impl Timeline {
    /// Keeps `lag` seconds, and the two GOPs before them that decoding would need.
    pub fn push(&self, unit: Unit, lag: f64) {
        let (mut all, now) = (self.0.write(), unit.due);
        if unit.is_resumption {
            all.entries.clear();
        }
        all.entries.extend(unit.entry.is_some().then_some(unit.number));
        all.bytes += unit.packets.len();
        all.units.push_back(Arc::new(unit));
        let expired = all.units.len().checked_sub(WINDOW + 1).map(|at| all.units[at].expire());
        while let Some(oldest) = all.units.front() {
            let third_entry = all.entries.get(2).and_then(|&number| all.get(number));
            let is_spare = third_entry.is_some_and(|entry| entry.age(now) > lag) && oldest.age(now) > 2.0;
            if !is_spare && oldest.age(now) <= lag + LONGEST_GOP && all.bytes <= MOST_BYTES {
                break;
            }
            let (number, bytes) = (oldest.number, oldest.packets.len());
            all.bytes -= bytes;
            all.units.pop_front();
            all.entries.pop_front_if(|entry| *entry == number);
        }
        drop((all, expired));
    }

    pub fn clear(&self) {
        *self.0.write() = Units::default();
    }

    pub fn get(&self, number: u64) -> Option<Arc<Unit>> {
        self.0.read().get(number).cloned()
    }

    pub fn newest(&self) -> Option<Arc<Unit>> {
        self.0.read().units.back().cloned()
    }

    /// The newest unit that a viewer may start from.
    pub fn last_entry(&self) -> Option<Arc<Unit>> {
        let all = self.0.read();
        all.get(*all.entries.back()?).cloned()
    }

    /// The oldest such unit from `number` on.
    pub fn first_entry(&self, number: u64) -> Option<Arc<Unit>> {
        let all = self.0.read();
        all.get(*all.entries.iter().find(|&&entry| entry >= number)?).cloned()
    }

    /// Units, and the bytes of their packets.
    pub fn size(&self) -> (usize, usize) {
        let all = self.0.read();
        (all.units.len(), all.bytes)
    }

    /// The units before `number`, newest first.
    pub fn before(&self, number: u64) -> impl Iterator<Item = Arc<Unit>> {
        (0..number).rev().map_while(|number| self.get(number))
    }
}
