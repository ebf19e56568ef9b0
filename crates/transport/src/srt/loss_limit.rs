//! Slows a sender on a link that drops what it cannot carry, with no queue to give warning. Light loss is left to repair.

use containers::Bitrate;
use std::time::{Duration, Instant};

/// Loss is judged over at least so many packets, and this long. Five percent of them are then hardly ever a fifth.
const LEAST_PACKETS: u64 = 40;
const LEAST_TIME: Duration = Duration::from_millis(200);
const HEAVY_LOSS: f64 = 0.2;
/// After heavy loss, this share of what got through is sent. It leaves room for the repeats that are owed.
const KEPT_SHARE: f64 = 0.9;
/// The limit holds while the loss is above this share, and else grows by this exponent in a second.
const LIGHT_LOSS: f64 = 0.1;
const GROWTH: f64 = 0.15;
/// A limit of so many times the stream's rate is dropped.
const NEEDLESS: f64 = 3.0;
const LOWEST: Bitrate = Bitrate(100e3);

/// What the receiver has reported on.
#[derive(Default)]
struct Tally {
    packets: u64,
    bytes: u64,
    lost_packets: u64,
}

pub struct LossLimit {
    /// None unless loss has been heavy.
    pub rate: Option<Bitrate>,
    /// The last tally had heavy loss. One alone may be a dropout.
    was_heavy: bool,
    since: Instant,
    tally: Tally,
}

impl LossLimit {
    pub fn new(now: Instant) -> Self {
        Self { rate: None, was_heavy: false, since: now, tally: Tally::default() }
    }

    /// For each packet that has arrived or is lost.
    pub fn note_passed(&mut self, bytes: usize) {
        self.tally.packets += 1;
        self.tally.bytes += bytes as u64;
    }

    pub fn note_lost(&mut self) {
        self.tally.lost_packets += 1;
    }

    /// Begins a new tally.
    pub fn restart(&mut self, now: Instant) {
        self.since = now;
        self.tally = Tally::default();
    }

    pub fn update(&mut self, now: Instant, media_rate: Bitrate) {
        if self.tally.packets < LEAST_PACKETS || now - self.since < LEAST_TIME {
            return;
        }
        let seconds = (now - self.since).as_secs_f64();
        let loss = (self.tally.lost_packets as f64 / self.tally.packets as f64).min(1.0);
        let was_heavy = std::mem::replace(&mut self.was_heavy, loss > HEAVY_LOSS);
        if loss > HEAVY_LOSS && (was_heavy || self.rate.is_some()) {
            let received = 8.0 * self.tally.bytes as f64 * (1.0 - loss) / seconds;
            self.rate = Some(Bitrate((KEPT_SHARE * received).max(LOWEST.0)));
        } else if loss <= LIGHT_LOSS {
            let grown = self.rate.map(|rate| Bitrate(rate.0 * (GROWTH * seconds.min(2.0)).exp()));
            self.rate = grown.filter(|rate| rate.0 < NEEDLESS * media_rate.0);
        }
        self.restart(now);
    }
}
