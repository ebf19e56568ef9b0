//! Decides when a viewer's `max_rate` is in force. A source that keeps within it passes untouched.

use containers::Bitrate;

/// A source within a viewer's cap may run ahead of it by this many seconds, as its I pictures do.
const BURST: f64 = 0.35;
/// A cap that was needed stays in force for this many seconds.
const HOLD: f64 = 2.0;

pub struct Cap {
    rate: Bitrate,
    /// Sent beyond the cap.
    excess_bits: f64,
    /// For which it stays in force.
    held_seconds: f64,
}

impl Cap {
    pub fn new(rate: Bitrate) -> Self {
        Self { rate, excess_bits: 0.0, held_seconds: 0.0 }
    }

    pub fn rate(&self) -> Bitrate {
        self.rate
    }

    /// For the next unit, which has so many bytes in the source and lasts so long.
    pub fn rate_for(&mut self, source: Bitrate, bytes: usize, seconds: f64) -> Option<Bitrate> {
        let is_needed = source > self.rate || self.excess_bits + 8.0 * bytes as f64 > self.rate.0 * (seconds + BURST);
        self.held_seconds = if is_needed { HOLD } else { self.held_seconds - seconds };
        (self.held_seconds > 0.0).then_some(self.rate)
    }

    pub fn note_sent(&mut self, bytes: usize, seconds: f64) {
        self.excess_bits = (self.excess_bits + 8.0 * bytes as f64 - self.rate.0 * seconds).clamp(0.0, self.rate.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAP: Bitrate = Bitrate(1e6);
    const SOURCE: Bitrate = Bitrate(0.8e6);

    #[test]
    fn a_picture_that_would_burst_past_it_puts_it_in_force_for_two_seconds() {
        let mut cap = Cap::new(CAP);
        assert_eq!(cap.rate_for(SOURCE, 50_000, 0.125), None);
        cap.note_sent(50_000, 0.125);
        assert_eq!(cap.rate_for(SOURCE, 50_000, 0.125), Some(CAP));
        let held = (0..100).take_while(|_| cap.rate_for(SOURCE, 1000, 0.125).is_some()).count();
        assert_eq!(held, 15);
    }
}
