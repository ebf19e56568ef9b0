//! Tells a player that reads at its own pace, or pauses, from a reader that is too slow.
//!
//! All three close the receiver's window. Behind the first the lag is steady, and a pause adds to it once. Only behind
//! the last does it keep growing.

/// The shortest time over which the lag's growth is judged.
const WINDOW: f64 = 0.5;
/// The growth that shows a reader to be too slow.
const TOLERANCE: f64 = 0.45;
/// A receiver opens its window in bursts, so a steady player's lag swings by the wait between two, up to this.
const WIDEST_SWING: f64 = 1.5;

#[derive(Default)]
pub struct Pace {
    /// When the window in hand began, and the lag then.
    window: Option<(f64, f64)>,
    /// The windows in a row in which the lag grew, and by how much.
    strikes: u32,
    growth: f64,
    /// When bytes last arrived, and the longest wait for any since the lag last held.
    progressed_at: Option<f64>,
    swing: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Undecided,
    Steady,
    CatchingUp,
    Paused,
    TooSlow,
}

impl Pace {
    /// Notes that more bytes have arrived.
    pub fn progress(&mut self, now: f64) {
        self.swing = self.swing.max(now - self.progressed_at.replace(now).unwrap_or(now)).min(WIDEST_SWING);
    }

    /// Wants the lag before each picture.
    pub fn judge(&mut self, now: f64, lag: f64) -> Verdict {
        let (since, before) = *self.window.get_or_insert((now, lag));
        let (length, growth) = (now - since, lag - before);
        if length < WINDOW {
            return Verdict::Undecided;
        }
        self.window = Some((now, lag));
        if growth < 0.04 * length {
            (self.strikes, self.growth, self.swing) = (0, 0.0, 0.0);
            return if growth > -0.04 * length { Verdict::Steady } else { Verdict::CatchingUp };
        }
        self.strikes += 1;
        if growth > 0.75 * length && self.strikes <= 3 {
            return Verdict::Paused;
        }
        self.growth += growth;
        if self.strikes >= 2 && self.growth > TOLERANCE + self.swing { Verdict::TooSlow } else { Verdict::Undecided }
    }
}
