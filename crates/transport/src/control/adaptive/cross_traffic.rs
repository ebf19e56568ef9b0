//! Notices cross traffic: another flow that keeps the link's queue full.
//!
//! Alone on a link, we drain its queue within a second, and again in every GOP. A queue that stands though we yield is
//! another's, and yielding would never end. So it is taken as part of the path, and the transport wins what share it
//! can.

use crate::control::delivery::DeliveryTracker;

/// How long a queue must stand, on a short path, and by how much it must exceed the one that we want.
const STANDING_SECONDS: f64 = 1.8;
const MARGIN_SECONDS: f64 = 0.05;
/// The same where our own queue is slow to drain, and does so only once in a long GOP.
const SLOW_STANDING_SECONDS: f64 = 4.0;
/// The round trip is smoothed, so it may hide that our own queue drains in each GOP. It still swings by this much.
const OWN_SWING_SECONDS: f64 = 0.07;
/// How long the finding is believed. Then it is tested again, in case the other flow has left the queue to us.
const RETEST_SECONDS: f64 = 12.0;
/// Under this share of the source's rate we are starved. The other flow is plainly still there, and if it lengthens the
/// queue, a longer delay is better than a poorer picture.
const STARVED_SHARE: f64 = 0.4;
/// While we are starved, the finding is believed for longer.
const STARVED_RETEST_SECONDS: f64 = 3.0 * RETEST_SECONDS;
/// A path lengthens the time for which a queue must stand by so many round trips, since yielding shows no sooner.
const STANDING_RTTS: f64 = 2.0;
/// A queue that falls to this share of its peak has drained.
const DRAINED_SHARE: f64 = 0.5;

/// From this share of the capacity on, the law has the delay that it wants.
const SETTLED_SHARE: f64 = 0.97;
/// A queue is ours unless it stood while the law sent less than this share, on average.
const YIELDING_SHARE: f64 = 0.93;

/// What the law knows of itself at one picture. Times are in seconds.
#[derive(Clone, Copy)]
pub struct OwnFlow {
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
struct StandingQueue {
    since: f64,
    least_delay: f64,
    greatest_delay: f64,
    pictures: u32,
    /// The sum of their shares.
    sent_shares: f64,
}

impl StandingQueue {
    fn new(now: f64, delay: f64) -> Self {
        Self { since: now, least_delay: delay, greatest_delay: delay, pictures: 0, sent_shares: 0.0 }
    }

    fn has_drained(&self, delay: f64, own: OwnFlow) -> bool {
        let swings = own.sent_share > SETTLED_SHARE && self.greatest_delay - self.least_delay > OWN_SWING_SECONDS;
        delay < DRAINED_SHARE * self.greatest_delay || swings
    }

    fn add_picture(&mut self, delay: f64, own: OwnFlow) {
        self.least_delay = self.least_delay.min(delay);
        self.greatest_delay = self.greatest_delay.max(delay);
        self.pictures += 1;
        self.sent_shares += own.sent_share;
    }

    fn was_yielded_to(&self) -> bool {
        self.sent_shares < YIELDING_SHARE * f64::from(self.pictures)
    }
}

#[derive(Default)]
pub struct CrossTraffic {
    standing: Option<StandingQueue>,
    found_at: f64,
}

impl CrossTraffic {
    /// Wants a call for each picture in frugal mode. Its finding goes into `delivery.cross_traffic_delay`.
    pub fn update(&mut self, now: f64, own: OwnFlow, delivery: &mut DeliveryTracker) {
        self.review_finding(now, own, delivery);
        let delay = delivery.queue_delay;
        let mut standing = self.standing.take().unwrap_or(StandingQueue::new(now, delay));
        let is_explained = delay < delivery.cross_traffic_delay + own.wanted_delay + MARGIN_SECONDS;
        if own.is_waiting || is_explained || standing.has_drained(delay, own) {
            return;
        }
        standing.add_picture(delay, own);
        let least_seconds = if own.drains_slowly { SLOW_STANDING_SECONDS } else { STANDING_SECONDS };
        if standing.was_yielded_to() && now - standing.since > least_seconds + STANDING_RTTS * delivery.min_rtt() {
            delivery.cross_traffic_delay = standing.least_delay + MARGIN_SECONDS;
            self.found_at = now;
        } else {
            self.standing = Some(standing);
        }
    }

    fn review_finding(&self, now: f64, own: OwnFlow, delivery: &mut DeliveryTracker) {
        let is_starved = own.source_share < STARVED_SHARE;
        let lifetime = if is_starved { STARVED_RETEST_SECONDS } else { RETEST_SECONDS };
        if now - self.found_at > lifetime {
            delivery.cross_traffic_delay = 0.0;
        } else if is_starved && delivery.cross_traffic_delay > MARGIN_SECONDS {
            delivery.cross_traffic_delay = delivery.cross_traffic_delay.max(delivery.queue_delay + MARGIN_SECONDS);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETTLED: OwnFlow =
        OwnFlow { wanted_delay: 0.04, is_waiting: false, sent_share: 1.0, source_share: 0.5, drains_slowly: false };
    const YIELDING: OwnFlow = OwnFlow { sent_share: 0.8, ..SETTLED };

    fn is_found(swing: f64, own: OwnFlow) -> bool {
        let mut cross_traffic = CrossTraffic::default();
        let mut delivery = DeliveryTracker::default();
        for picture in 0..150 {
            delivery.queue_delay = 0.19 - swing * f64::from(picture % 12) / 11.0;
            cross_traffic.update(f64::from(picture) / 25.0, own, &mut delivery);
        }
        delivery.cross_traffic_delay > 0.0
    }

    #[test]
    fn a_queue_is_anothers_only_if_it_stands_though_the_law_yields() {
        for swing in [0.02, 0.09] {
            assert_eq!([is_found(swing, SETTLED), is_found(swing, YIELDING)], [false, true]);
        }
        assert!(!is_found(0.15, YIELDING));
    }
}
