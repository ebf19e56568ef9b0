//! TCP-friendly rate control (RFC 5348): the rate that TCP would reach with the same loss and round trip.

use std::collections::VecDeque;

const PACKET_BITS: f64 = 8.0 * 1356.0;
/// RFC 5348, 5.4.
const WEIGHTS: [f64; 8] = [1.0, 1.0, 1.0, 1.0, 0.8, 0.6, 0.4, 0.2];
/// After this many seconds without a loss event, the equation no longer applies.
const MEMORY: f64 = 10.0;

/// RFC 5348, 3.1, in bits a second.
fn equation(rtt: f64, p: f64) -> f64 {
    PACKET_BITS / (rtt * (2.0 * p / 3.0).sqrt() + 4.0 * rtt * 3.0 * (3.0 * p / 8.0).sqrt() * p * (1.0 + 32.0 * p * p))
}

#[derive(Default)]
pub struct Tfrc {
    /// The packets between loss events, newest first.
    intervals: VecDeque<f64>,
    /// The time of the last event, and the packets by then.
    last: Option<(f64, u64)>,
}

impl Tfrc {
    /// Notes loss that congestion caused. All within a round trip is one event.
    pub fn lose(&mut self, now: f64, packets: u64, rtt: f64, received_rate: f64) {
        match self.last {
            Some((at, _)) if now - at < rtt => return,
            Some((at, before)) if now - at < MEMORY => {
                self.intervals.push_front(packets.saturating_sub(before).max(1) as f64)
            }
            // The first interval is the one that would give the rate being received (RFC 5348, 6.3.1).
            _ => self.intervals = [(2.0 / 3.0 * (received_rate * rtt / PACKET_BITS).powi(2)).max(10.0)].into(),
        }
        self.intervals.truncate(WEIGHTS.len());
        self.last = Some((now, packets));
    }

    pub fn rate(&self, now: f64, packets: u64, rtt: f64) -> Option<f64> {
        let (_, before) = self.last.filter(|(at, _)| now - at < MEMORY)?;
        let mean = |intervals: &mut dyn Iterator<Item = &f64>| {
            let (sum, weights) = intervals
                .zip(WEIGHTS)
                .fold((0.0, 0.0), |(sum, all), (each, weight)| (sum + each * weight, all + weight));
            sum / weights
        };
        let open = packets.saturating_sub(before) as f64;
        Some(equation(
            rtt,
            1.0 / mean(&mut self.intervals.iter()).max(mean(&mut [&open].into_iter().chain(&self.intervals))),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn five_percent_at_100_ms_allows_0_4_megabits() {
        let mut tfrc = Tfrc::default();
        (0..20).for_each(|event| tfrc.lose(f64::from(event), 20 * event as u64, 0.1, 6e6));
        assert!((tfrc.rate(19.0, 380, 0.1).unwrap() / 4e5 - 1.0).abs() < 0.02);
        assert!(tfrc.rate(22.0, 2000, 0.1).unwrap() > 2e6 && tfrc.rate(30.0, 2000, 0.1).is_none());
    }
}
