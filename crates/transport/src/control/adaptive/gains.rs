//! The proportional control of the queue: its gains behind each kind of bottleneck, and the share of the capacity that
//! they call for. Times are in seconds.

use crate::control::Load;
use std::ops::Range;

/// The queue to keep on a short path. On a long one the transport needs many seconds to make up for a loss, so the
/// queue must not overflow: it is shorter by a second for so many of round trip, down to the least.
const WANTED_DELAY_SECONDS: f64 = 0.04;
const RTTS_PER_DELAY_GIVEN_UP: f64 = 10.0;
const LEAST_WANTED_DELAY_SECONDS: f64 = 0.015;
/// A change of rate shows only a round trip later, so a quicker response would oscillate.
const RESPONSE_SECONDS: f64 = 0.45;
const RESPONSE_RTTS: f64 = 2.0;
/// Acknowledgements come in bunches, so each window is the longer of a time and a number of round trips.
const QUICK_WINDOW_SECONDS: f64 = 0.15;
const QUICK_WINDOW_RTTS: f64 = 1.5;
const STEADY_WINDOW_SECONDS: f64 = 0.6;
const STEADY_WINDOW_RTTS: f64 = 4.0;
/// A link that is full is still idle for moments, between large pictures.
const PROBE_PERIOD_SECONDS: f64 = 0.2;

/// The most delay that is left to the encoder to win back by itself.
const LONGEST_PLAN_SECONDS: f64 = 0.28;
/// The most of the capacity that is sent while a queue builds, and the least while one drains.
const GREATEST_SHARE: f64 = 1.15;
const LEAST_SHARE: f64 = 0.3;
/// The least where later pictures inherit much. It gives way to `LEAST_SHARE` between these delays.
const GENTLE_SHARE: f64 = 0.65;
const GENTLE_DELAY_SECONDS: Range<f64> = 0.45..0.9;

pub struct Gains {
    /// The delay to hold, beyond what the encoder has planned.
    pub wanted_delay: f64,
    /// The time over which a wrong delay is put right.
    response_time: f64,
    /// The spans of saturation that give a quick and a steady measure of the capacity.
    pub quick_window: f64,
    pub steady_window: f64,
    /// How long the link must be idle before the rate probes upward, and how soon after that it does so in earnest.
    pub probe_period: f64,
}

impl Gains {
    /// A receiver opens its window in bursts, and its buffer hides what we do for a while. So everything is slower.
    pub const BEHIND_RECEIVER: Self =
        Self { wanted_delay: 0.3, response_time: 2.0, quick_window: 1.2, steady_window: 2.4, probe_period: 2.0 };

    pub fn for_link(rtt: f64) -> Self {
        Self {
            wanted_delay: (WANTED_DELAY_SECONDS - rtt / RTTS_PER_DELAY_GIVEN_UP).max(LEAST_WANTED_DELAY_SECONDS),
            response_time: RESPONSE_SECONDS + RESPONSE_RTTS * rtt,
            quick_window: QUICK_WINDOW_SECONDS.max(QUICK_WINDOW_RTTS * rtt),
            steady_window: STEADY_WINDOW_SECONDS.max(STEADY_WINDOW_RTTS * rtt),
            probe_period: PROBE_PERIOD_SECONDS,
        }
    }

    /// How much of the capacity to send, to bring `delay` to the wanted one.
    pub fn share_of_capacity(&self, load: &Load, capacity: f64, delay: f64, is_path_long: bool) -> f64 {
        let planned_delay = (load.planned_bits / capacity).clamp(0.0, LONGEST_PLAN_SECONDS);
        let excess = delay - planned_delay - self.wanted_delay;
        let least_share = if load.is_inherited && !is_path_long { gentle_share(delay) } else { LEAST_SHARE };
        (1.0 - excess / self.response_time).clamp(least_share, GREATEST_SHARE)
    }
}

fn gentle_share(delay: f64) -> f64 {
    let Range { start, end } = GENTLE_DELAY_SECONDS;
    let urgency = ((delay - start) / (end - start)).clamp(0.0, 1.0);
    GENTLE_SHARE + (LEAST_SHARE - GENTLE_SHARE) * urgency
}
