//! Our own reckoning of the sender's clock, in microseconds that wrap.
//!
//! `srt-protocol` follows that clock only while control packets come with under 5 ms of jitter, and its arithmetic
//! fails 36 minutes after it last did. So control packets are given the time that this says, which has no jitter.

use std::time::{Duration, Instant};

/// The least delay in a window is that of the path.
const WINDOW: Duration = Duration::from_secs(10);
/// The reckoning moves by at most one part in so many of the time that passes.
const STIFFNESS: u128 = 2000;
/// A packet from further than this in the past or the future is not believed.
const FURTHEST: u32 = 60_000_000;

pub struct SenderClock {
    /// The sender's time at one of ours.
    stamp: u32,
    at: Instant,
    /// By how much the promptest packet of this window was early, and what is left to make up of the last one's.
    window_began: Instant,
    most_early: i32,
    owed: i32,
    slewed_at: Instant,
}

impl SenderClock {
    pub fn new(stamp: u32, now: Instant) -> Self {
        Self { stamp, at: now, window_began: now, most_early: i32::MIN, owed: 0, slewed_at: now }
    }

    pub fn time(&self, now: Instant) -> u32 {
        self.stamp.wrapping_add((now - self.at).as_micros() as u32)
    }

    /// Returns whether the packet's time is credible.
    pub fn note(&mut self, stamp: u32, now: Instant) -> bool {
        let early = stamp.wrapping_sub(self.time(now)).cast_signed();
        if early.unsigned_abs() > FURTHEST {
            return false;
        }
        self.most_early = self.most_early.max(early - self.owed);
        if now - self.window_began > WINDOW {
            self.owed += std::mem::replace(&mut self.most_early, i32::MIN);
            self.window_began = now;
        }
        let most = ((now - self.slewed_at).as_micros() / STIFFNESS).min(1000) as i32;
        if most > 0 {
            let step = self.owed.clamp(-most, most);
            self.stamp = self.stamp.wrapping_add_signed(step);
            self.owed -= step;
            self.slewed_at = now;
        }
        true
    }
}
