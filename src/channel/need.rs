//! What a channel's stream asks of a budget. All its viewers ask the same, so that they can share a rendition.

use containers::Bitrate;
use parking_lot::Mutex;
use transrate::budget::{Demand, DemandMeter};
use transrate::live::{Timeline, Unit};
use transrate::stages::Coded;

/// A channel counts as one that cannot shrink if none of so many of its newest pictures could.
const JUDGED_UNITS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Need {
    /// Without null packets and filler, which are the first to go.
    pub demand: Demand,
    /// With them.
    pub whole: Bitrate,
    /// The number of the next unit to come.
    pub next_unit: u64,
}

#[derive(Default)]
pub struct NeedMeter(Mutex<Measured>);

#[derive(Default)]
struct Measured {
    meter: DemandMeter,
    /// No earlier unit is noted, so that each counts once.
    next_unit: u64,
    /// Passing units say less than recoded ones, so they count only from this one on.
    next_passing_unit: u64,
    last: Option<Need>,
}

impl NeedMeter {
    /// None while the channel has no stream.
    pub fn need(&self, timeline: &Timeline) -> Option<Need> {
        let newest = timeline.newest()?;
        let mut recent = timeline.newest_first().take(JUDGED_UNITS);
        let telling = recent.find(|unit| unit.coded().is_some()).unwrap_or(newest.clone());
        let measured = &mut *self.0.lock();
        let need =
            Need { demand: measured.meter.demand(&telling), whole: newest.rates.whole, next_unit: newest.number + 1 };
        measured.last = Some(need);
        Some(need)
    }

    /// As it was when it was last asked for.
    pub fn last(&self) -> Option<Need> {
        self.0.lock().last
    }

    /// Notes what became of a unit for a viewer who shares a rate with others. `coded` is none if it passed.
    pub fn note(&self, timeline: &Timeline, unit: &Unit, coded: Option<&Coded>) {
        let measured = &mut *self.0.lock();
        let first_counted = if coded.is_some() { measured.next_unit } else { measured.next_passing_unit };
        if unit.number < first_counted {
            return;
        }
        measured.meter.note_unit(unit, coded);
        if coded.is_some() {
            measured.next_unit = unit.number + 1;
            let newest = timeline.newest().map_or(unit.number, |newest| newest.number);
            measured.next_passing_unit = newest + JUDGED_UNITS as u64;
        } else {
            measured.next_passing_unit = unit.number + 1;
        }
    }
}
