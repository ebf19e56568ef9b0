//! Notices another flow that keeps the link's queue full.
//!
//! Alone on a link, we drain its queue within a second, and again in every GOP. A queue that stands though we yield is
//! another's, and yielding would never end. So it is taken as part of the path, and the transport wins what share it can.

use super::gauge::Gauge;

/// How long a queue must stand, on a short path, and by how much it must exceed the one that we want.
const PATIENCE: f64 = 1.8;
const MARGIN: f64 = 0.05;
/// The same where our own queue is slow to drain, and does so only once in a long GOP.
const LONG_PATIENCE: f64 = 4.0;
/// The round trip is smoothed, so it may hide that our own queue drains in each GOP. It still swings by this much.
const OWN_SWING: f64 = 0.07;
/// How long the finding is believed. Then it is tested again, in case the other flow has left the queue to us.
const BELIEF: f64 = 12.0;
/// Under this share of the source's rate we are starved. The other flow is plainly still there, and if it lengthens the
/// queue, a longer delay is better than a poorer picture.
const STARVED: f64 = 0.4;
/// While we are starved, the finding is believed this many times as long.
const STARVED_BELIEF: f64 = 3.0;

/// From this share of the capacity on, the law has the delay that it wants.
const CONTENT_SHARE: f64 = 0.97;
/// A queue is ours unless it stood while the law sent less than this share, on average.
const YIELDING_SHARE: f64 = 0.93;

/// What the law knows of itself at one picture. Times are in seconds.
#[derive(Clone, Copy)]
pub struct OwnState {
    pub wanted_delay: f64,
    /// Pictures wait for the transport or within it, so a queue may well be ours.
    pub is_waiting: bool,
    /// The target over the capacity.
    pub sent_share: f64,
    /// The capacity over the source's rate.
    pub source_share: f64,
    /// Our own queue drains only once in a long GOP.
    pub drains_slowly: bool,
}

/// A queue that has not drained.
#[derive(Clone, Copy)]
struct Standing {
    since: f64,
    least: f64,
    greatest: f64,
    pictures: u32,
    /// The sum of their shares.
    sent_shares: f64,
}

#[derive(Default)]
pub struct Rival {
    standing: Option<Standing>,
    found_at: f64,
}

impl Rival {
    /// Wants a call for each picture in frugal mode.
    pub fn watch(&mut self, now: f64, own: OwnState, gauge: &mut Gauge) {
        let queue = gauge.queue;
        let is_starved = own.source_share < STARVED;
        if now - self.found_at > BELIEF * if is_starved { STARVED_BELIEF } else { 1.0 } {
            gauge.foreign_queue = 0.0;
        } else if is_starved && gauge.foreign_queue > MARGIN {
            gauge.foreign_queue = gauge.foreign_queue.max(queue + MARGIN);
        }
        let fresh = Standing { since: now, least: queue, greatest: queue, pictures: 0, sent_shares: 0.0 };
        let mut standing = self.standing.take().unwrap_or(fresh);
        let swings = own.sent_share > CONTENT_SHARE && standing.greatest - standing.least > OWN_SWING;
        let has_drained = queue < 0.5 * standing.greatest || swings;
        if own.is_waiting || queue < gauge.foreign_queue + own.wanted_delay + MARGIN || has_drained {
            return;
        }
        standing.least = standing.least.min(queue);
        standing.greatest = standing.greatest.max(queue);
        standing.pictures += 1;
        standing.sent_shares += own.sent_share;
        let has_yielded = standing.sent_shares < YIELDING_SHARE * f64::from(standing.pictures);
        let patience = if own.drains_slowly { LONG_PATIENCE } else { PATIENCE };
        if has_yielded && now - standing.since > patience + 2.0 * gauge.least_rtt() {
            gauge.foreign_queue = standing.least + MARGIN;
            self.found_at = now;
        } else {
            self.standing = Some(standing);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONTENT: OwnState =
        OwnState { wanted_delay: 0.04, is_waiting: false, sent_share: 1.0, source_share: 0.5, drains_slowly: false };
    const YIELDING: OwnState = OwnState { sent_share: 0.8, ..CONTENT };

    fn is_found(swing: f64, own: OwnState) -> bool {
        let mut rival = Rival::default();
        let mut gauge = Gauge::default();
        for picture in 0..150 {
            gauge.queue = 0.19 - swing * f64::from(picture % 12) / 11.0;
            rival.watch(f64::from(picture) / 25.0, own, &mut gauge);
        }
        gauge.foreign_queue > 0.0
    }

    #[test]
    fn a_queue_is_anothers_only_if_it_stands_though_the_law_yields() {
        for swing in [0.02, 0.09] {
            assert_eq!([is_found(swing, CONTENT), is_found(swing, YIELDING)], [false, true]);
        }
        assert!(!is_found(0.15, YIELDING));
    }
}
