//! TCP-friendly rate control (RFC 5348): the rate that TCP would reach with the same loss and round trip.

use std::collections::VecDeque;

/// Seven transport packets, with their RTP, UDP and IPv4 headers.
const PACKET_BITS: f64 = 8.0 * 1356.0;
/// Of the loss intervals, newest first (RFC 5348 5.4).
const WEIGHTS: [f64; 8] = [1.0, 1.0, 1.0, 1.0, 0.8, 0.6, 0.4, 0.2];
/// After this long without a loss event, the equation no longer applies.
const MEMORY_SECONDS: f64 = 10.0;
/// The first loss interval is only a guess, so it may not claim more loss than one in so many packets.
const LEAST_FIRST_INTERVAL: f64 = 10.0;

/// The throughput equation (RFC 5348 3.1), in bits a second. `p` is the rate of loss events, and t_RTO is 4 R.
fn throughput(rtt: f64, p: f64) -> f64 {
    PACKET_BITS / (rtt * (2.0 * p / 3.0).sqrt() + 4.0 * rtt * 3.0 * (3.0 * p / 8.0).sqrt() * p * (1.0 + 32.0 * p * p))
}

fn weighted_mean(intervals: impl Iterator<Item = f64>) -> f64 {
    let mut sum = 0.0;
    let mut total_weight = 0.0;
    for (interval, weight) in intervals.zip(WEIGHTS) {
        sum += interval * weight;
        total_weight += weight;
    }
    sum / total_weight
}

#[derive(Clone, Copy)]
struct LossEvent {
    at: f64,
    /// Sent by then.
    packets: u64,
}

/// Times are in seconds, and `packets` counts all that were sent.
#[derive(Default)]
pub struct Tfrc {
    /// The packets between loss events, newest first.
    intervals: VecDeque<f64>,
    last_event: Option<LossEvent>,
}

impl Tfrc {
    /// Notes loss that congestion caused. All within a round trip is one event.
    pub fn note_loss(&mut self, now: f64, packets: u64, rtt: f64, received_rate: f64) {
        match self.last_event {
            Some(last) if now - last.at < rtt => return,
            Some(last) if now - last.at < MEMORY_SECONDS => {
                self.intervals.push_front(packets.saturating_sub(last.packets).max(1) as f64);
                self.intervals.truncate(WEIGHTS.len());
            }
            _ => {
                // The first interval is the one that would give the rate being received (RFC 5348 6.3.1).
                let interval = 2.0 / 3.0 * (received_rate * rtt / PACKET_BITS).powi(2);
                self.intervals = [interval.max(LEAST_FIRST_INTERVAL)].into();
            }
        }
        self.last_event = Some(LossEvent { at: now, packets });
    }

    /// In bits a second. None without recent loss.
    pub fn rate(&self, now: f64, packets: u64, rtt: f64) -> Option<f64> {
        let last = self.last_event.filter(|last| now - last.at < MEMORY_SECONDS)?;
        // The interval that is still open counts only if it raises the mean (RFC 5348 5.4).
        let open = packets.saturating_sub(last.packets) as f64;
        let closed = self.intervals.iter().copied();
        let mean = weighted_mean(closed.clone()).max(weighted_mean(std::iter::once(open).chain(closed)));
        Some(throughput(rtt, 1.0 / mean))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn five_percent_at_100_ms_allows_0_4_megabits() {
        let mut tfrc = Tfrc::default();
        (0..20).for_each(|event| tfrc.note_loss(f64::from(event), 20 * event as u64, 0.1, 6e6));
        assert!((tfrc.rate(19.0, 380, 0.1).unwrap() / 4e5 - 1.0).abs() < 0.02);
        assert!(tfrc.rate(22.0, 2000, 0.1).unwrap() > 2e6 && tfrc.rate(30.0, 2000, 0.1).is_none());
    }
}
