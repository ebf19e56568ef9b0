//! Notices another flow that keeps the link's queue full.
//!
//! Alone on a link, we drain its queue within a second, and again in every GOP. A queue that stands is another's, and
//! yielding to it would never end. So it is taken as part of the path, and the transport wins what share it can.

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

#[derive(Default)]
pub struct Rival {
    /// Since when the queue has stood, and its least and its greatest length.
    standing: Option<(f64, f64, f64)>,
    found_at: f64,
    pub drains_slowly: bool,
}

impl Rival {
    /// Wants a call for each picture in frugal mode. While pictures are `waiting`, a queue may well be ours.
    /// `content` says that the law has the delay that it wants. `share` is the capacity as a share of the source's rate.
    pub fn watch(&mut self, now: f64, wanted_delay: f64, [waiting, content]: [bool; 2], share: f64, gauge: &mut Gauge) {
        let (queue, is_starved) = (gauge.queue, share < STARVED);
        if now - self.found_at > BELIEF * if is_starved { STARVED_BELIEF } else { 1.0 } {
            gauge.foreign_queue = 0.0;
        } else if is_starved && gauge.foreign_queue > MARGIN {
            gauge.foreign_queue = gauge.foreign_queue.max(queue + MARGIN);
        }
        let (since, least, most) = self.standing.take().unwrap_or((now, queue, queue));
        let patience = if self.drains_slowly { LONG_PATIENCE } else { PATIENCE };
        let has_drained = queue < 0.5 * most || (content && most - least > OWN_SWING);
        if waiting || queue < gauge.foreign_queue + wanted_delay + MARGIN || has_drained {
        } else if now - since > patience + 2.0 * gauge.least_rtt() {
            (gauge.foreign_queue, self.found_at) = (least.min(queue) + MARGIN, now);
        } else {
            self.standing = Some((since, least.min(queue), most.max(queue)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_that_swings_with_our_gops_while_the_law_is_content_is_ours() {
        let is_found = |swing: f64, content: bool| {
            let (mut rival, mut gauge) = (Rival::default(), Gauge::default());
            for picture in 0..150 {
                gauge.queue = 0.19 - swing * f64::from(picture % 12) / 11.0;
                rival.watch(f64::from(picture) / 25.0, 0.04, [false, content], 0.5, &mut gauge);
            }
            gauge.foreign_queue > 0.0
        };
        assert_eq!([is_found(0.09, true), is_found(0.09, false), is_found(0.02, true)], [false, true, true]);
    }
}
