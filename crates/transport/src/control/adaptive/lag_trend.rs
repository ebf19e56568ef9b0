//! Tells a player that reads at its own pace, or pauses, from a reader that is too slow.
//!
//! All three close the receiver's window. Behind the first the lag is steady, and a pause adds to it once. Only behind
//! the last does it keep growing. Times are in seconds.

/// The shortest time over which the lag's growth is judged.
const INTERVAL_SECONDS: f64 = 0.5;
/// In seconds of lag for each second: a change within this is jitter, and from this on next to nothing is being read.
const STEADY_SLOPE: f64 = 0.04;
const PAUSED_SLOPE: f64 = 0.75;
/// A player that reads nothing for more intervals than this is not told from a slow one.
const LONGEST_PAUSE_INTERVALS: u32 = 3;
/// The growth, and the intervals in a row with growth, that show a reader to be too slow.
const TOO_SLOW_GROWTH_SECONDS: f64 = 0.45;
const TOO_SLOW_INTERVALS: u32 = 2;
/// A receiver opens its window in bursts, so a steady player's lag swings by the wait between two, up to this.
const WIDEST_SWING_SECONDS: f64 = 1.5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LagTrend {
    Undecided,
    Steady,
    CatchingUp,
    Paused,
    TooSlow,
}

#[derive(Clone, Copy)]
struct LagReading {
    at: f64,
    lag: f64,
}

#[derive(Default)]
pub struct LagTrendDetector {
    interval_start: Option<LagReading>,
    /// The intervals in a row in which the lag grew, and by how much, pauses aside.
    growing_intervals: u32,
    growth: f64,
    delivered_at: Option<f64>,
    /// The longest wait for a delivery since the lag last held.
    swing: f64,
}

impl LagTrendDetector {
    /// Notes that more bytes have arrived.
    pub fn note_delivery(&mut self, now: f64) {
        let wait = now - self.delivered_at.unwrap_or(now);
        self.delivered_at = Some(now);
        self.swing = self.swing.max(wait).min(WIDEST_SWING_SECONDS);
    }

    /// Wants the lag before each picture.
    pub fn update(&mut self, now: f64, lag: f64) -> LagTrend {
        let reading = LagReading { at: now, lag };
        let start = *self.interval_start.get_or_insert(reading);
        let length = now - start.at;
        if length < INTERVAL_SECONDS {
            return LagTrend::Undecided;
        }
        self.interval_start = Some(reading);

        let growth = lag - start.lag;
        if growth < STEADY_SLOPE * length {
            self.growing_intervals = 0;
            self.growth = 0.0;
            self.swing = 0.0;
            return if growth > -STEADY_SLOPE * length { LagTrend::Steady } else { LagTrend::CatchingUp };
        }
        self.growing_intervals += 1;
        if growth > PAUSED_SLOPE * length && self.growing_intervals <= LONGEST_PAUSE_INTERVALS {
            return LagTrend::Paused;
        }
        self.growth += growth;
        if self.growing_intervals >= TOO_SLOW_INTERVALS && self.growth > TOO_SLOW_GROWTH_SECONDS + self.swing {
            LagTrend::TooSlow
        } else {
            LagTrend::Undecided
        }
    }
}
