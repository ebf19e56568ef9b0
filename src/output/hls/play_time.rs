//! Holds an account to its `max_streams` over HLS, whatever its players claim to be. Devices can share one session's URLs, or
//! make a new session for each segment, but together they get no more seconds of video than so many players would play. No I/O.

use crate::settings::{MOST_ACCOUNTS, Name};
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// A stream may fetch so many times what it plays, as when it changes its variant.
const SLACK: f64 = 1.3;
/// Each change of channel fills a player's buffer anew. This is enough for a dozen in a row.
const BURST: Duration = Duration::from_secs(120);

/// For each account, when its streams would have played all that they have fetched.
#[derive(Default)]
pub struct PlayTimes(HashMap<Name, Instant>);

impl PlayTimes {
    /// Returns how long a segment of so many seconds must wait. One that would wait longer than `patience` is not counted,
    /// and gets none.
    pub fn book(
        &mut self,
        now: Instant,
        account: &Name,
        streams: u32,
        seconds: f64,
        patience: Duration,
    ) -> Option<Duration> {
        if self.0.len() > MOST_ACCOUNTS {
            self.0.retain(|_, played_at| *played_at > now);
        }
        let played_at = self.0.entry(account.clone()).or_insert(now);
        let wait = played_at.saturating_duration_since(now).saturating_sub(BURST);
        if wait > patience {
            return None;
        }
        *played_at = now.max(*played_at) + Duration::from_secs_f64(seconds / SLACK / f64::from(streams.max(1)));
        Some(wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of their segments that so many players get at once, in the last minutes of an hour.
    fn served_share(players: usize, max_streams: u32) -> f64 {
        let mut times = PlayTimes::default();
        let account: Name = "anna".parse().unwrap();
        let began = Instant::now();
        let mut served = 0;
        for second in (0..3600).step_by(4) {
            for _ in 0..players {
                let wait = times.book(began + Duration::from_secs(second), &account, max_streams, 4.0, Duration::ZERO);
                served += usize::from(wait.is_some() && second >= 3200);
            }
        }
        served as f64 / (100 * players) as f64
    }

    #[test]
    fn as_many_players_as_it_has_streams_never_wait_and_twice_as_many_cannot_all_play() {
        assert_eq!([served_share(1, 1), served_share(3, 3)], [1.0; 2]);
        assert!((0.6..0.7).contains(&served_share(2, 1)), "{}", served_share(2, 1));
    }
}
