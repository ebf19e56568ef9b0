//! A token bucket that senders queue for. Each books one slice at a time, so they take turns.

use containers::Bitrate;
use std::time::Duration;

/// An idle shaper saves up this much of its rate, which makes up for timers that fire late.
const DEPTH: Duration = Duration::from_millis(10);
/// A slice lasts this long at most, unless that is less than a full packet's worth. Usual pictures fit in one, so a large
/// picture is not kept waiting by all that come after it.
const SLICE_SECONDS: f64 = 0.016;
const LEAST_SLICE_BYTES: usize = 1400;
/// Of senders that do not wait.
const LONGEST_DEBT: Duration = Duration::from_millis(500);

/// In any second it lets through its rate, its depth and one slice.
#[derive(Clone, Copy, Debug)]
pub struct Shaper {
    rate: Bitrate,
    /// When all that has been booked will have gone.
    free_at: Duration,
}

impl Shaper {
    pub fn new(rate: Bitrate) -> Self {
        Self { rate, free_at: Duration::ZERO }
    }

    pub fn rate(&self) -> Bitrate {
        self.rate
    }

    /// What is booked already goes at the new rate.
    pub fn set_rate(&mut self, now: Duration, rate: Bitrate) {
        if self.free_at > now {
            self.free_at = now + self.backlog(now).mul_f64(self.rate.0 / rate.0.max(1.0));
        }
        self.rate = rate;
    }

    /// The most that a sender should book at once.
    pub fn slice_bytes(&self) -> usize {
        ((self.rate.0 / 8.0 * SLICE_SECONDS) as usize).max(LEAST_SLICE_BYTES)
    }

    /// Returns how long these bytes must wait.
    pub fn book(&mut self, now: Duration, bytes: usize) -> Duration {
        let start = self.free_at.max(now.saturating_sub(DEPTH));
        self.free_at = start + Duration::from_secs_f64(8.0 * bytes as f64 / self.rate.0.max(1.0));
        start.saturating_sub(now)
    }

    /// For bytes that have gone without waiting. Others wait for them, but not for all that a sender has ever been over.
    pub fn charge(&mut self, now: Duration, bytes: usize) {
        let latest = self.free_at.max(now + LONGEST_DEBT);
        self.book(now, bytes);
        self.free_at = self.free_at.min(latest);
    }

    /// How long it is booked for.
    pub fn backlog(&self, now: Duration) -> Duration {
        self.free_at.saturating_sub(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn senders_that_burst_at_random_fill_it_and_no_second_is_three_percent_over() {
        const RATE: Bitrate = Bitrate(8e6);
        let mut random = fastrand::Rng::with_seed(28);
        let mut shaper = Shaper::new(RATE);
        let mut ready_at = [Duration::ZERO; 8];
        let mut sent = Vec::new();
        while let Some(now) = ready_at.iter_mut().min().filter(|now| now.as_secs() < 10) {
            *now += shaper.book(*now, shaper.slice_bytes());
            sent.push(*now);
            // Now and then a sender has nothing for a while.
            *now += Duration::from_millis(if random.u8(..20) == 0 { random.u64(..900) } else { 0 });
        }
        sent.sort();
        let share = |slices: usize| 8.0 * (slices * shaper.slice_bytes()) as f64 / RATE.0;
        let in_second = |first: usize| sent[first..].partition_point(|&at| at - sent[first] < Duration::from_secs(1));
        let fullest = (0..sent.len()).map(in_second).max().unwrap();
        assert!((1.0..1.03).contains(&share(fullest)), "{}", share(fullest));
    }

    #[test]
    fn an_hour_over_the_rate_is_not_held_against_others_and_a_higher_rate_clears_the_rest_sooner() {
        let mut shaper = Shaper::new(Bitrate(8e6));
        (1..=3600).for_each(|second| shaper.charge(Duration::from_secs(second), 2_000_000));
        let now = Duration::from_secs(3600);
        assert_eq!(shaper.backlog(now), LONGEST_DEBT);
        shaper.set_rate(now, Bitrate(16e6));
        assert_eq!(shaper.backlog(now), LONGEST_DEBT / 2);
    }

    #[test]
    fn what_an_idle_shaper_saved_lets_a_small_picture_go_at_once() {
        let mut shaper = Shaper::new(Bitrate(8e6));
        let now = Duration::from_secs(60);
        let waits = [10_000, 5_000, 1].map(|bytes| shaper.book(now, bytes).as_millis());
        assert_eq!(waits, [0, 0, 5]);
    }
}
