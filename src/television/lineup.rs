//! The programmes of one multiplex that have channels, as they change over time. No I/O.

use crate::broadcast::ServiceKind;
use crate::channel::Census;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A programme keeps its channel until the source has run this long without it.
const GRACE: Duration = Duration::from_secs(15);
/// Time counts against it only while the source runs, and so no more than this from one census to the next.
const LONGEST_STEP: Duration = Duration::from_secs(1);
/// As many as a PAT is read for.
const MOST_PROGRAMMES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Station {
    pub title: Option<String>,
    pub number: Option<String>,
    pub is_radio: bool,
}

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(transparent)]
pub struct Lineup {
    /// By their programmes' numbers.
    pub stations: BTreeMap<u16, Station>,
    /// How long each of those that the source lacks has been missed.
    #[serde(skip)]
    missed: BTreeMap<u16, Duration>,
    #[serde(skip)]
    counted_at: Option<Instant>,
    /// When it last agreed with a complete census.
    #[serde(skip)]
    pub settled_at: Option<Instant>,
}

impl Lineup {
    /// Returns whether the stations have changed.
    pub fn follow(&mut self, census: &Census, now: Instant) -> bool {
        let before = self.stations.clone();
        let step = self.counted_at.replace(now).map_or(Duration::ZERO, |last| (now - last).min(LONGEST_STEP));
        // A backup may have other programmes, or other names for them. It counts only where nothing else is known.
        if !census.is_of_backup || self.stations.is_empty() {
            self.forget_missing(census, step);
            self.learn(census);
        }
        if census.is_complete && (self.missed.is_empty() || census.is_of_backup) {
            self.settled_at = Some(now);
        }
        self.stations != before
    }

    /// One that is still listed stays though it has no streams, as a station does that is off the air at night.
    fn forget_missing(&mut self, census: &Census, step: Duration) {
        let is_listed = |programme: u16| {
            census.services.iter().any(|own| own.programme == programme && own.kind != Some(ServiceKind::Data))
        };
        let missing = self.stations.keys().filter(|&&programme| !is_listed(programme));
        let so_far = |programme| self.missed.get(programme).map_or(Duration::ZERO, |&time| time + step);
        self.missed = missing.map(|programme| (*programme, so_far(programme))).collect();
        for (programme, _) in self.missed.extract_if(.., |_, time| *time >= GRACE) {
            self.stations.remove(&programme);
        }
    }

    /// A name or a number that does not come just now stays as it was.
    fn learn(&mut self, census: &Census) {
        for service in &census.services {
            let is_playable = matches!(service.kind, Some(ServiceKind::Television | ServiceKind::Radio));
            if is_playable && self.stations.len() < MOST_PROGRAMMES {
                self.stations.entry(service.programme).or_default();
            }
            let Some(station) = self.stations.get_mut(&service.programme) else { continue };
            station.title = service.name.clone().or(station.title.take());
            station.number = service.number.clone().or(station.number.take());
            if is_playable {
                station.is_radio = service.kind == Some(ServiceKind::Radio);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::broadcast::Service;

    fn census(programmes: &[u16]) -> Census {
        let named = |&programme| Service {
            programme,
            name: Some(format!("TV {programme}")),
            kind: Some(ServiceKind::Television),
            ..Service::default()
        };
        Census { services: programmes.iter().map(named).collect(), is_complete: true, is_of_backup: false }
    }

    /// Takes the census once in each of these seconds, and returns the programmes that have channels then.
    fn run(lineup: &mut Lineup, census: &Census, began: Instant, seconds: std::ops::Range<u64>) -> Vec<u16> {
        seconds.for_each(|second| _ = lineup.follow(census, began + Duration::from_secs(second)));
        lineup.stations.keys().copied().collect()
    }

    #[test]
    fn a_programme_may_blink_out_again_and_again_but_one_that_stays_away_loses_its_channel() {
        let (lineup, began) = (&mut Lineup::default(), Instant::now());
        for from in [0, 20, 40] {
            assert_eq!(run(lineup, &census(&[1, 2]), began, from..from + 6), [1, 2]);
            assert_eq!(run(lineup, &census(&[1]), began, from + 6..from + 20), [1, 2]);
        }
        assert_eq!(run(lineup, &census(&[1, 3]), began, 60..62), [1, 3]);
    }

    #[test]
    fn neither_an_outage_nor_a_backup_counts_against_a_programme() {
        let (lineup, began) = (&mut Lineup::default(), Instant::now());
        run(lineup, &census(&[1, 2]), began, 0..1);
        run(lineup, &census(&[1]), began, 1..2);
        assert_eq!(run(lineup, &census(&[1]), began, 1000..1002), [1, 2]);
        assert_eq!(run(lineup, &Census { is_of_backup: true, ..census(&[7]) }, began, 1002..1100), [1, 2]);
    }

    #[test]
    fn a_station_keeps_its_channel_and_its_name_while_it_has_no_streams_but_gets_none_without() {
        let (lineup, began) = (&mut Lineup::default(), Instant::now());
        run(lineup, &census(&[1]), began, 0..1);
        let services = [1, 2].map(|programme| Service { programme, ..Service::default() }).into();
        assert_eq!(run(lineup, &Census { services, ..census(&[]) }, began, 1..100), [1]);
        assert_eq!(lineup.stations[&1].title.as_deref(), Some("TV 1"));
    }
}
