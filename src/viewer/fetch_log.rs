//! The rate of a viewer who fetches segments or a file, and how long it must wait to keep within a cap. No I/O.

use containers::Bitrate;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The rate is taken over so long, which is a few segments, and never over less than a second.
const RATE_SPAN: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Fetch {
    pub at: Instant,
    pub bytes: usize,
    /// How long it plays. Zero for a part of a file.
    pub seconds: f64,
}

#[derive(Default)]
pub struct FetchLog {
    recent: VecDeque<Fetch>,
    /// When all that it was granted would have been sent, at its cap.
    paid_until: Option<Instant>,
}

impl FetchLog {
    pub fn note(&mut self, fetch: Fetch) {
        while self.recent.pop_front_if(|oldest| fetch.at - oldest.at > RATE_SPAN).is_some() {}
        self.recent.push_back(fetch);
    }

    /// A segment comes in a burst, so it counts as spread over the time that it plays.
    pub fn rate(&self, now: Instant) -> Bitrate {
        let recent = || self.recent.iter().filter(|fetch| now - fetch.at <= RATE_SPAN);
        let elapsed = recent().next().map_or(0.0, |oldest| (now - oldest.at).as_secs_f64());
        let played: f64 = recent().map(|fetch| fetch.seconds).sum();
        Bitrate::of(recent().map(|fetch| fetch.bytes).sum(), elapsed.max(played).max(1.0))
    }

    /// Returns how long these bytes must wait. The viewer may run ahead of its cap by `burst`.
    pub fn book(&mut self, now: Instant, bytes: usize, cap: Bitrate, burst: Duration) -> Duration {
        let begins = self.paid_until.map_or(now, |paid| paid.max(now));
        self.paid_until = Some(begins + Duration::from_secs_f64(8.0 * bytes as f64 / cap.0));
        (begins - now).saturating_sub(burst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_player_has_the_rate_of_its_segments_until_it_stops() {
        let mut log = FetchLog::default();
        let began = Instant::now();
        let at = |seconds| began + Duration::from_secs(seconds);
        for second in [0, 0, 0, 2, 4, 6, 8, 10, 12, 14] {
            log.note(Fetch { at: at(second), bytes: 250_000, seconds: 2.0 });
            assert_eq!([log.rate(at(second)), log.rate(at(second + 1))], [Bitrate(1e6); 2]);
        }
        assert_eq!(log.rate(at(25)), Bitrate(0.0));
    }

    #[test]
    fn what_is_past_the_burst_waits_and_a_pause_earns_no_more_than_that() {
        let mut log = FetchLog::default();
        let began = Instant::now();
        for now in [began, began + Duration::from_secs(100)] {
            let waits = [(); 5].map(|()| log.book(now, 125_000, Bitrate(1e6), Duration::from_secs(2)).as_secs());
            assert_eq!(waits, [0, 0, 0, 1, 2]);
        }
    }
}
