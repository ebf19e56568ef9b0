//! One channel's events, as its broadcast has announced them. No I/O.

use crate::broadcast::{Event, UnixTime};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;

/// 90 days of recording and a week to come, at 50 long descriptions a day. Past it, the oldest events go.
const MOST_BYTES: usize = 8 << 20;
/// In seconds. An event of which a later one leaves less has not been on.
const SHORTEST_REST: i64 = 60;
/// In seconds. An event that the broadcast still carries is heard again within this time.
const ON_AIR_MEMORY: i64 = 1800;
/// In seconds. DVB's schedule reaches 64 days ahead. An event beyond it is damaged, and would never be forgotten.
const FARTHEST_AHEAD: i64 = 65 * 86_400;

#[derive(Clone, Deserialize, Serialize)]
struct Noted {
    #[serde(flatten)]
    event: Event,
    #[serde(skip)]
    heard_at: UnixTime,
}

/// No two of its events overlap.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(from = "Vec<Noted>", into = "Vec<Noted>")]
pub struct Schedule {
    by_start: BTreeMap<UnixTime, Noted>,
    bytes: usize,
}

impl From<Vec<Noted>> for Schedule {
    fn from(all: Vec<Noted>) -> Self {
        let mut schedule = Self::default();
        let is_sound = |event: &Event| event.start < event.stop && !event.titles.is_empty();
        for Noted { event, .. } in all {
            if is_sound(&event) && schedule.during(event.start..event.stop).next().is_none() {
                schedule.put(Noted { event, heard_at: 0 });
            }
        }
        schedule
    }
}

impl From<Schedule> for Vec<Noted> {
    fn from(schedule: Schedule) -> Self {
        schedule.by_start.into_values().collect()
    }
}

/// About what it takes in memory.
fn size(event: &Event) -> usize {
    const BOOKKEEPING_BYTES: usize = 320;
    BOOKKEEPING_BYTES + event.titles.iter().chain(&event.descriptions).map(|own| own.text.len()).sum::<usize>()
}

fn is_same_programme(one: &Event, other: &Event) -> bool {
    one.id == other.id && one.titles == other.titles
}

impl Schedule {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Those that are on at some time in the period.
    pub fn during(&self, period: Range<UnixTime>) -> impl Iterator<Item = &Event> {
        let last_begun = self.by_start.range(..=period.start).next_back();
        let later =
            self.by_start.range(last_begun.map_or(period.start, |(&start, _)| start)..).map(|(_, own)| &own.event);
        later.take_while(move |event| event.start < period.end).filter(move |event| event.stop > period.start)
    }

    /// Shortens one of the schedule's so that it takes no time from the running order, which is the later word.
    fn yield_to_running_order(&self, event: &mut Event) {
        let middle = event.start.midpoint(event.stop);
        for own in self.during(event.start..event.stop).filter(|own| own.is_running_order) {
            if own.stop <= middle {
                event.start = own.stop;
            } else {
                event.stop = event.stop.min(own.start);
            }
        }
    }

    /// It takes the place of what was announced for its time.
    pub fn note(&mut self, mut event: Event, now: UnixTime) {
        if event.start > now + FARTHEST_AHEAD {
            return;
        }
        let middle = event.start.midpoint(event.stop);
        let is_overtaken = |own: &Event| own.is_running_order && !event.is_running_order;
        let current = self.during(middle..middle + 1).find(|own| is_overtaken(own)).map(|own| own.start);
        if let Some(mut known) = current.and_then(|start| self.take(start)) {
            if is_same_programme(&known.event, &event) && size(&event) > size(&known.event) {
                known.event.descriptions = event.descriptions;
            }
            return self.put(known);
        }
        if !event.is_running_order {
            self.yield_to_running_order(&mut event);
        }
        if event.start >= event.stop {
            return;
        }
        let coming = self.by_start.range(now..).map(|(_, own)| &own.event);
        let moved = coming.filter(|own| event.is_running_order && is_same_programme(own, &event)).take(1);
        let displaced: Vec<_> = self.during(event.start..event.stop).chain(moved).map(|own| own.start).collect();
        for start in displaced {
            let Some(mut old) = self.take(start) else { continue };
            if is_same_programme(&old.event, &event) {
                // One of a broadcast's tables may have the long description, and another only the summary, or none.
                let is_other_table = old.event.is_running_order != event.is_running_order;
                if event.descriptions.is_empty() || (is_other_table && size(&old.event) > size(&event)) {
                    event.descriptions = old.event.descriptions;
                }
                continue;
            } else if old.event.start < event.start {
                old.event.stop = event.start;
            } else if old.event.start.midpoint(old.event.stop) > event.stop {
                old.event.start = event.stop;
            } else {
                continue;
            }
            if old.event.stop - old.event.start >= SHORTEST_REST {
                self.put(old);
            }
        }
        self.put(Noted { event, heard_at: now });
    }

    fn put(&mut self, noted: Noted) {
        self.take(noted.event.start);
        self.bytes += size(&noted.event);
        self.by_start.insert(noted.event.start, noted);
        self.shrink_to(MOST_BYTES);
    }

    /// Forgets the oldest, until it takes no more than this.
    pub fn shrink_to(&mut self, bytes: usize) {
        while let Some((&oldest, _)) = self.by_start.first_key_value().filter(|_| self.bytes > bytes) {
            self.take(oldest);
        }
    }

    fn take(&mut self, start: UnixTime) -> Option<Noted> {
        self.by_start.remove(&start).inspect(|noted| self.bytes -= size(&noted.event))
    }

    fn retain(&mut self, is_kept: impl Fn(&Noted) -> bool) {
        self.by_start.retain(|_, noted| is_kept(noted));
        self.bytes = self.by_start.values().map(|noted| size(&noted.event)).sum();
    }

    /// Forgets those that ended before `horizon`, unless the broadcast still carries them, as a file of long ago does.
    pub fn forget_past(&mut self, horizon: UnixTime, now: UnixTime) {
        self.retain(|noted| noted.event.stop > horizon || now - noted.heard_at < ON_AIR_MEMORY);
    }

    pub fn forget_future(&mut self, now: UnixTime) {
        self.retain(|noted| noted.event.stop <= now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::broadcast::Wording;

    /// Its times are in minutes.
    fn event(title: char, start: i64, stop: i64) -> Event {
        let titles = vec![Wording { language: None, text: title.into() }];
        Event { id: title as u16, start: 60 * start, stop: 60 * stop, titles, ..Event::default() }
    }

    fn running(title: char, start: i64, stop: i64) -> Event {
        Event { is_running_order: true, ..event(title, start, stop) }
    }

    fn listed(schedule: &Schedule) -> String {
        let show = |own: &Event| format!("{}{}-{}", own.titles[0].text, own.start / 60, own.stop / 60);
        schedule.during(0..i64::MAX).map(show).collect::<Vec<_>>().join(" ")
    }

    fn evening() -> Schedule {
        let mut schedule = Schedule::default();
        [event('a', 0, 60), event('b', 60, 120), event('c', 120, 180)]
            .into_iter()
            .for_each(|own| schedule.note(own, 0));
        schedule
    }

    #[test]
    fn a_change_takes_only_its_own_time_from_the_others() {
        for (change, expected) in [
            (event('x', 60, 120), "a0-60 x60-120 c120-180"),
            (event('x', 30, 70), "a0-30 x30-70 b70-120 c120-180"),
            (event('x', 60, 170), "a0-60 x60-170"),
            (event('b', 65, 125), "a0-60 b65-125 c125-180"),
            (running('b', 180, 240), "a0-60 c120-180 b180-240"),
        ] {
            let mut schedule = evening();
            schedule.note(change, 0);
            assert_eq!(listed(&schedule), expected);
        }
    }

    #[test]
    fn the_schedule_does_not_undo_what_is_known_to_be_on() {
        let mut schedule = evening();
        schedule.note(running('x', 60, 120), 60 * 70);
        schedule.note(event('b', 60, 120), 60 * 71);
        assert_eq!(listed(&schedule), "a0-60 x60-120 c120-180");
    }

    #[test]
    fn a_schedule_that_is_repeated_does_not_undo_an_overrun() {
        let mut schedule = evening();
        schedule.note(running('a', 0, 75), 60 * 50);
        schedule.note(running('b', 75, 135), 60 * 50);
        for stale in [event('a', 0, 60), event('b', 60, 120), event('c', 120, 180)] {
            schedule.note(stale, 60 * 65);
        }
        assert_eq!(listed(&schedule), "a0-75 b75-135 c135-180");
    }

    #[test]
    fn an_event_years_ahead_is_not_kept() {
        let mut schedule = evening();
        schedule.note(event('x', 1_000_000, 1_000_060), 0);
        assert_eq!(listed(&schedule), "a0-60 b60-120 c120-180");
    }

    #[test]
    fn the_past_is_kept_to_the_horizon_or_while_it_is_on_the_air() {
        let mut schedule = evening();
        schedule.forget_past(60 * 90, ON_AIR_MEMORY - 1);
        assert_eq!(listed(&schedule), "a0-60 b60-120 c120-180");
        schedule.forget_past(60 * 90, ON_AIR_MEMORY);
        assert_eq!((&*listed(&schedule), schedule.bytes()), ("b60-120 c120-180", 2 * size(&event('b', 0, 1))));
    }

    #[test]
    fn no_two_events_ever_overlap() {
        let mut dice = fastrand::Rng::with_seed(1);
        let mut schedule = Schedule::default();
        for _ in 0..2000 {
            let start = dice.i64(0..500);
            let drawn = event(dice.char('a'..='f'), start, start + dice.i64(1..90));
            schedule.note(Event { is_running_order: dice.bool(), ..drawn }, 60 * dice.i64(0..500));
            let all: Vec<_> = schedule.during(0..i64::MAX).collect();
            assert!(all.windows(2).all(|pair| pair[0].start < pair[0].stop && pair[0].stop <= pair[1].start));
        }
    }
}
