//! What a channel's stream asks of a budget. All its viewers ask the same, so that they can share a rendition.

use containers::Bitrate;
use parking_lot::Mutex;
use std::time::{Duration, Instant};
use transrate::budget::{Demand, DemandMeter};
use transrate::live::{Timeline, Unit};
use transrate::stages::Coded;

/// A channel counts as one that cannot shrink if none of so many of its newest pictures could.
const JUDGED_UNITS: usize = 8;
/// A channel's first pictures overstate its rate, for so many seconds.
const SETTLING_SECONDS: f64 = 1.5;
/// A closed channel's need is believed for this long. Were it too high, no viewer could ever open the channel to show that.
const MEMORY: Duration = Duration::from_secs(60);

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
    last: Option<Remembered>,
}

struct Remembered {
    need: Need,
    at: Instant,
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
        if timeline.newest_first().any(|unit| unit.age(newest.due) > SETTLING_SECONDS) {
            measured.last = Some(Remembered { need, at: newest.due });
        }
        Some(need)
    }

    /// As it lately was, for a channel that has closed.
    pub fn last(&self) -> Option<Need> {
        self.0.lock().last.as_ref().filter(|last| last.at.elapsed() < MEMORY).map(|last| last.need)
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
