//! How a path loses packets, and how much parity that calls for.

use crate::layered::wire::MOST_SHARDS;

/// Before any report: a share lost at random, believed as much as so many packets, and a burst's share and seconds.
const FIRST_MEAN: f64 = 0.1;
const FIRST_WEIGHT: f64 = 60.0;
const FIRST_BURST: f64 = 0.25;
const FIRST_BURST_SECONDS: f64 = 0.1;
/// The time constants with which the mean and the worst burst are forgotten.
const MEAN_MEMORY_SECONDS: f64 = 10.0;
const BURST_MEMORY_SECONDS: f64 = 40.0;
/// A window has at least so many packets. If more than this share of them is lost, no parity would have helped.
const LEAST_WINDOW_PACKETS: f64 = 20.0;
const OUTAGE_SHARE: f64 = 0.7;
/// Random loss may break a block once in so many seconds, and a burst this share of the blocks that it hits.
const SECONDS_PER_FAILURE: f64 = 300.0;
const BURST_FAILURE: f64 = 0.01;
/// So many standard deviations of a window's loss are put down to chance, which `parities` allows for again.
const CHANCE_DEVIATIONS: f64 = 1.5;
/// Parity is planned for no more loss than this, or it would crowd out the base.
const MOST_LOSS: f64 = 0.4;

/// Shares of packets: on average, and in the worst stretches of about a block's length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Loss {
    pub mean: f64,
    pub burst: f64,
}

pub struct LossMeter {
    /// A block's seconds.
    span: f64,
    /// Fading sums.
    packets: f64,
    lost: f64,
    burst: f64,
    window: Option<LossWindow>,
}

struct LossWindow {
    began: f64,
    packets: f64,
    lost: f64,
}

impl LossMeter {
    /// For one of so many paths. What is assumed at first holds for them together.
    pub fn new(span: f64, paths: usize) -> Self {
        let of_one = |share: f64| share.powf(1.0 / paths as f64);
        let burst = of_one(FIRST_BURST * (FIRST_BURST_SECONDS / span).min(1.0));
        Self { span, packets: FIRST_WEIGHT, lost: of_one(FIRST_MEAN) * FIRST_WEIGHT, burst, window: None }
    }

    pub fn loss(&self) -> Loss {
        Loss { mean: self.lost / self.packets, burst: self.burst }
    }

    /// For each packet in turn.
    pub fn note(&mut self, sent_at: f64, is_lost: bool) {
        let window = self.window.get_or_insert(LossWindow { began: sent_at, packets: 0.0, lost: 0.0 });
        window.packets += 1.0;
        window.lost += f64::from(is_lost);
        let seconds = sent_at - window.began;
        let is_over = |window: &mut LossWindow| seconds >= self.span && window.packets >= LEAST_WINDOW_PACKETS;
        let Some(window) = self.window.take_if(is_over) else { return };
        if window.lost >= OUTAGE_SHARE * window.packets {
            return;
        }
        let fading = (-seconds / MEAN_MEMORY_SECONDS).exp();
        self.packets = self.packets * fading + window.packets;
        self.lost = self.lost * fading + window.lost;
        let share = (window.lost - CHANCE_DEVIATIONS * window.lost.sqrt()) / window.packets;
        self.burst = share.max(self.burst * (-seconds / BURST_MEMORY_SECONDS).exp());
    }
}

/// The chance that more than `tolerated` of so many packets are lost.
fn failure(packets: usize, tolerated: usize, share: f64) -> f64 {
    let mut term = (1.0 - share).powi(packets as i32);
    let mut success = term;
    for lost in 1..=tolerated {
        term *= (packets + 1 - lost) as f64 / lost as f64 * share / (1.0 - share);
        success += term;
    }
    1.0 - success
}

impl Loss {
    /// Of packets that go by both paths.
    pub fn with(self, other: Self) -> Self {
        Self { mean: self.mean * other.mean, burst: self.burst.max(self.mean) * other.burst.max(other.mean) }
    }

    /// For a block of so many pieces, and so many seconds.
    pub fn parities(self, pieces: usize, span: f64) -> usize {
        let suffices = |parities: &usize| {
            let fails = |share: f64| failure(pieces + parities, *parities, share.min(MOST_LOSS));
            fails(self.mean) < span / SECONDS_PER_FAILURE && fails(self.burst) < BURST_FAILURE
        };
        (0..MOST_SHARDS).find(suffices).unwrap_or(MOST_SHARDS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_three_minutes(mut loses: impl FnMut(usize) -> bool) -> Loss {
        let mut meter = LossMeter::new(0.06, 1);
        (0..72_000).for_each(|packet| meter.note(packet as f64 / 400.0, loses(packet)));
        meter.loss()
    }

    #[test]
    fn bursts_call_for_more_parity_than_the_same_loss_spread_out() {
        let spread = after_three_minutes(|packet| packet % 50 == 0);
        let bursty = after_three_minutes(|packet| packet % 1000 < 60 && packet % 3 == 0);
        assert!((spread.mean - 0.02).abs() < 0.003 && (bursty.mean - 0.02).abs() < 0.003, "{spread:?} {bursty:?}");
        assert!(bursty.parities(16, 0.06) >= 2 * spread.parities(16, 0.06), "{spread:?} {bursty:?}");
    }

    #[test]
    fn an_outage_is_no_reason_for_parity() {
        let loss = after_three_minutes(|packet| (70_000..71_000).contains(&packet) && packet >= 70_005);
        assert!(loss.mean < 0.01, "{loss:?}");
    }
}
