//! Says what is old enough, by a wall clock that may leap. No I/O.
//!
//! A clock that is set forward makes no recording older, whether it was wrong before or is wrong now. So a leap counts only
//! once `shrink_after` has really passed since, and all that was recorded before it is that old by any clock.

use crate::timeshift::store::Moment;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The two clocks are not read at the same instant, so fewer seconds between them mean nothing.
const SMALLEST_LEAP: f64 = 2.0;
const MOST_LEAPS: usize = 256;

struct Leap {
    seen_at: Instant,
    /// Negative if it was backwards.
    seconds: f64,
}

pub struct AgeingClock {
    read_at: Instant,
    wall_time: Moment,
    /// Oldest first.
    leaps: VecDeque<Leap>,
}

impl AgeingClock {
    pub fn new(now: Instant, wall_time: Moment) -> Self {
        Self { read_at: now, wall_time, leaps: VecDeque::new() }
    }

    /// What has ended by the time that it returns is at least so old.
    pub fn due_by(&mut self, age: Duration, now: Instant, wall_time: Moment) -> Moment {
        let seconds = wall_time.since(self.wall_time) - (now - self.read_at).as_secs_f64();
        self.read_at = now;
        self.wall_time = wall_time;
        if seconds.abs() >= SMALLEST_LEAP {
            if self.leaps.len() == MOST_LEAPS {
                self.leaps.pop_front();
            }
            self.leaps.push_back(Leap { seen_at: now, seconds });
        }
        // The most that the clock has gained since any moment within that age.
        let mut gained = 0.0;
        let mut most_gained: f64 = 0.0;
        for leap in self.leaps.iter().rev().take_while(|leap| now - leap.seen_at < age) {
            gained += leap.seconds;
            most_gained = most_gained.max(gained);
        }
        wall_time.plus(-age.as_secs_f64() - most_gained)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_leaps_forward_makes_nothing_due_before_its_time() {
        let began = Instant::now();
        let due = |readings: [(u64, f64); 3]| {
            let mut clock = AgeingClock::new(began, Moment(1000.0));
            readings.map(|(seconds, wall_time)| {
                clock.due_by(Duration::from_secs(100), began + Duration::from_secs(seconds), Moment(wall_time)).0
            })
        };
        assert_eq!(due([(10, 9010.0), (109, 9109.0), (110, 9110.0)]), [910.0, 1009.0, 9010.0]);
        assert_eq!(due([(10, 9010.0), (20, 1020.0), (115, 1115.0)]), [910.0, 920.0, 1015.0]);
        assert_eq!(due([(10, 510.0), (20, 1020.0), (120, 1120.0)]), [410.0, 420.0, 1020.0]);
    }
}
