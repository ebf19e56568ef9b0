//! Measures how much later sound leaves than the picture of its time. A multiplex may carry it half a second behind, and a
//! browser would take many seconds to find that out.

use std::collections::VecDeque;

/// Sound comes in bunches, so the latest packet of each span counts. The least of so many spans leaves out a passing stall.
const SPAN_SECONDS: f64 = 0.5;
const SPANS: usize = 3;
/// Nobody sees a smaller lag, and a smaller change is not worth a hitch in the picture.
const NOTICEABLE_SECONDS: f64 = 0.08;

#[derive(Default)]
pub struct SoundLag {
    span_began: Option<f64>,
    span_lag: f64,
    recent: VecDeque<f64>,
    seconds: Option<f64>,
}

impl SoundLag {
    /// For each packet of sound.
    pub fn note(&mut self, now: f64, lag: f64) {
        let span_began = *self.span_began.get_or_insert(now);
        if now - span_began >= SPAN_SECONDS {
            self.end_span(now);
        }
        self.span_lag = self.span_lag.max(lag);
    }

    fn end_span(&mut self, now: f64) {
        self.span_began = Some(now);
        self.recent.push_back(std::mem::take(&mut self.span_lag));
        if self.recent.len() > SPANS {
            self.recent.pop_front();
        }
        let least = self.recent.iter().copied().fold(f64::INFINITY, f64::min);
        if (least - self.seconds.unwrap_or(0.0)).abs() > NOTICEABLE_SECONDS {
            self.seconds = Some(least);
        }
    }

    /// None unless it has ever been noticeable.
    pub fn seconds(&self) -> Option<f64> {
        self.seconds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(lag_of_packet: impl Fn(u32) -> f64) -> Option<f64> {
        let mut lag = SoundLag::default();
        (0..250).for_each(|packet| lag.note(0.02 * f64::from(packet), lag_of_packet(packet)));
        lag.seconds()
    }

    #[test]
    fn the_latest_of_each_bunch_counts_but_not_a_stall_or_sound_that_is_early() {
        assert_eq!(measured(|packet| if packet % 16 == 0 { 0.4 } else { 0.1 }), Some(0.4));
        assert_eq!(measured(|packet| if packet == 220 { 0.9 } else { 0.03 }), None);
        assert_eq!(measured(|_| -0.5), None);
    }
}
