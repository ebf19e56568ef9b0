//! The adaptive law. It sends at the link's capacity, corrected so that a short queue always stands: an empty one
//! wastes the link, and a long one is delay.
//!
//! This file is its state machine. Times are in seconds, and rates in bits a second.
//!
//! | from | to | when |
//! |---|---|---|
//! | either | `Frugal` | the transport times out |
//! | `Source` | `Frugal` | the link is congested, the player reads too slowly, or a late start must be won back |
//! | `Frugal` | `Source` | the capacity has been ample for the hold-down time, or a shed stream opens a GOP |

mod capacity;
mod cross_traffic;
mod gains;
mod hold_down;
mod lag_trend;
mod late_start;
mod player;
mod volatility;

use super::delivery::DeliveryTracker;
use super::{DeliverySample, Load};
use capacity::CapacityEstimator;
use cross_traffic::{CrossTraffic, OwnFlow};
use gains::Gains;
use hold_down::HoldDown;
use lag_trend::LagTrend;
use late_start::LateStart;
use player::Player;
use volatility::Volatility;

/// The source is regained once the capacity is this many times its rate, which leaves room for its peaks.
const HEADROOM: f64 = 1.2;
/// The least capacity that is believed, and the least target, as a share of the source's rate.
const FLOOR_SHARE: f64 = 0.04;
/// The delay at which the source is left.
const LEAVING_DELAY_SECONDS: f64 = 0.2;
/// That delay is a forecast, so pictures must also be this late in fact.
const LEAVING_LAG_SECONDS: f64 = 0.4 * LEAVING_DELAY_SECONDS;
/// A lag of this much and so many round trips is congestion, however wide the link was measured to be.
const INTOLERABLE_LAG_SECONDS: f64 = 4.0 * LEAVING_DELAY_SECONDS;
const INTOLERABLE_LAG_RTTS: f64 = 4.0;
/// The source is regained only this near to the wanted delay, so that it is not left again at once.
const RETURN_MARGIN_SECONDS: f64 = LEAVING_DELAY_SECONDS / 2.0;
/// A new connection takes so many round trips to find its speed.
const SLOW_START_RTTS: f64 = 8.0;
/// A picture of this age has had to wait for the transport.
const WAITING_SECONDS: f64 = 0.1;
/// So much more delay than the path's queue explains is a wait within the transport.
const SOCKET_WAIT_SECONDS: f64 = 2.0 * WAITING_SECONDS;
/// From this round trip on, a transport is slow to make up for a queue that overflowed.
const LONG_PATH_RTT_SECONDS: f64 = 0.1;
/// A longer wait between pictures counts as this, so that a stall does not make the estimates leap.
const LONGEST_STEP_SECONDS: f64 = 0.2;

#[derive(Clone, Copy)]
enum Mode {
    /// The viewer gets the source untouched.
    Source,
    /// Pictures are made smaller, to fit `target`.
    Frugal { capacity: f64, target: f64 },
}

/// What is known when the rate of one picture is chosen.
struct Step<'a> {
    now: f64,
    /// Since the picture before.
    elapsed: f64,
    load: &'a Load,
    /// The source's rate, which is never zero.
    source: f64,
    /// How far behind live the viewer is.
    lag: f64,
    /// None unless the receiver's window has held data back lately.
    lag_trend: Option<LagTrend>,
    gains: Gains,
}

pub struct Adaptive {
    /// The share of the source's rate that a timeout falls back to.
    retraction: f64,
    mode: Mode,
    estimator: CapacityEstimator,
    player: Player,
    late_start: LateStart,
    hold_down: HoldDown,
    cross_traffic: CrossTraffic,
    volatility: Volatility,
    last_sample: DeliverySample,
    /// Since the last decision.
    has_timed_out: bool,
    decided_at: f64,
}

impl Adaptive {
    pub fn new(retraction: f64) -> Self {
        Self {
            retraction,
            mode: Mode::Source,
            estimator: CapacityEstimator::default(),
            player: Player::default(),
            late_start: LateStart::Over,
            hold_down: HoldDown::default(),
            cross_traffic: CrossTraffic::default(),
            volatility: Volatility::default(),
            last_sample: DeliverySample::default(),
            has_timed_out: false,
            decided_at: 0.0,
        }
    }

    pub fn start(&mut self, lag: f64) {
        self.player.start(lag);
        self.late_start = LateStart::new(lag);
    }

    pub fn observe(&mut self, now: f64, sample: &DeliverySample) {
        self.has_timed_out |= sample.timeouts > self.last_sample.timeouts;
        if sample.delivered_bytes > self.last_sample.delivered_bytes {
            self.player.note_delivery(now);
        }
        if sample.receiver_limited {
            self.player.note_closed_window(now);
        }
        self.last_sample = *sample;
    }

    /// None while the viewer gets the source.
    pub fn capacity(&self) -> Option<f64> {
        match self.mode {
            Mode::Source => None,
            Mode::Frugal { capacity, .. } => Some(capacity),
        }
    }

    pub fn is_burst_risky(&self, now: f64) -> bool {
        self.is_path_long() || self.volatility.is_volatile(now)
    }

    /// The rate for the next picture. None for the source.
    pub fn decide(&mut self, now: f64, load: &Load, delivery: &mut DeliveryTracker) -> Option<f64> {
        let step = self.begin_step(now, load, delivery);
        let measured = self.estimator.update(&step, self.mode, delivery);
        if let Some(measured) = measured {
            self.volatility.update(now, measured.capacity);
        }

        if std::mem::take(&mut self.has_timed_out) {
            delivery.forget_rates();
            return Some(self.retract(&step));
        }
        if self.can_probe_with_gop(&step, delivery) {
            delivery.forget_rates();
            self.mode = Mode::Source;
            return None;
        }
        let capacity = match self.mode {
            Mode::Source => measured.filter(|each| self.must_leave_source(&step, each.capacity, delivery))?.capacity,
            Mode::Frugal { capacity, .. } => {
                measured.filter(|each| each.is_fresh).map_or(capacity, |each| each.capacity)
            }
        };
        let capacity = self.estimator.raise_if_idle(&step, capacity, self.has_waited(load), delivery);

        self.player.wear_off_own_lag(&step);
        let delay = self.expected_delay(&step, capacity, delivery);
        let catch_up_rate = self.catch_up_rate(&step, capacity);
        let is_ample = capacity >= HEADROOM * step.source
            && catch_up_rate.is_none()
            && delay < step.gains.wanted_delay + RETURN_MARGIN_SECONDS;
        self.hold_down.update(now, is_ample);
        if self.hold_down.has_passed(now) {
            self.hold_down.note_return(now);
            self.mode = Mode::Source;
            return None;
        }

        let share = step.gains.share_of_capacity(load, capacity, delay, self.is_path_long());
        self.player.note_share(&step, share);
        self.watch_cross_traffic(&step, capacity, delay, share, delivery);
        let target = (capacity * share).min(catch_up_rate.unwrap_or(f64::INFINITY)).max(FLOOR_SHARE * step.source);
        self.be_frugal(now, capacity, target);
        Some(target)
    }

    /// Brings all that follows the viewer's lag up to date.
    fn begin_step<'a>(&mut self, now: f64, load: &'a Load, delivery: &mut DeliveryTracker) -> Step<'a> {
        let elapsed = (now - self.decided_at).min(LONGEST_STEP_SECONDS);
        self.decided_at = now;
        let lag = delivery.lateness(now).map_or(load.age, |lateness| lateness.max(load.age));
        let lag_trend = self.player.update(now, lag, self.mode);
        if lag_trend == Some(LagTrend::Paused) {
            // What arrived meanwhile was not the link's capacity.
            delivery.forget_rates();
        }
        self.late_start.update(now, lag);
        let gains =
            if self.player.is_bottleneck(now) { Gains::BEHIND_RECEIVER } else { Gains::for_link(delivery.base_rtt()) };
        Step { now, elapsed, load, source: load.source.0.max(1.0), lag, lag_trend, gains }
    }

    /// Answers a timeout as TCP does: each at least halves the rate. Returns the new rate.
    fn retract(&mut self, step: &Step) -> f64 {
        let last_rate = match self.mode {
            Mode::Source => step.source,
            Mode::Frugal { target, .. } => target,
        };
        let rate = (last_rate / 2.0).min(self.retraction * step.source).max(FLOOR_SHARE * step.source);
        self.be_frugal(step.now, rate, rate);
        rate
    }

    /// Between the bursts of a shed stream the link is idle, so no probe would ever fill it. A new GOP is the probe: if
    /// it does not fit, its end is shed as it would have been anyway.
    fn can_probe_with_gop(&self, step: &Step, delivery: &DeliveryTracker) -> bool {
        step.load.opens_shed_gop && !delivery.is_saturated() && self.network_lag(step) < LEAVING_DELAY_SECONDS
    }

    fn must_leave_source(&self, step: &Step, capacity: f64, delivery: &DeliveryTracker) -> bool {
        let is_too_narrow = match step.lag_trend {
            Some(trend) => trend == LagTrend::TooSlow,
            None => self.is_congested(step, capacity, delivery),
        };
        is_too_narrow || self.catch_up_rate(step, capacity).is_some()
    }

    fn is_congested(&self, step: &Step, capacity: f64, delivery: &DeliveryTracker) -> bool {
        if step.now < SLOW_START_RTTS * self.last_sample.min_rtt.as_secs_f64() {
            return false;
        }
        let lag = self.network_lag(step);
        let is_falling_behind = capacity < HEADROOM * step.load.source.0
            && lag > LEAVING_LAG_SECONDS
            && self.expected_delay(step, capacity, delivery) > LEAVING_DELAY_SECONDS;
        is_falling_behind || lag > INTOLERABLE_LAG_SECONDS + INTOLERABLE_LAG_RTTS * delivery.base_rtt()
    }

    fn be_frugal(&mut self, now: f64, capacity: f64, target: f64) {
        if matches!(self.mode, Mode::Source) {
            self.hold_down.note_departure(now);
        }
        self.mode = Mode::Frugal { capacity, target };
    }

    fn watch_cross_traffic(
        &mut self,
        step: &Step,
        capacity: f64,
        delay: f64,
        share: f64,
        delivery: &mut DeliveryTracker,
    ) {
        let waits_in_socket = delay.min(self.network_lag(step)) > delivery.queue_delay + SOCKET_WAIT_SECONDS;
        let own = OwnFlow {
            wanted_delay: step.gains.wanted_delay,
            is_waiting: self.has_waited(step.load) || waits_in_socket,
            sent_share: share,
            source_share: capacity / step.source,
            drains_slowly: step.load.is_inherited,
        };
        self.cross_traffic.update(step.now, own, delivery);
    }

    /// The rate that would win back a late start. A player that reads at its own pace would gain nothing by it.
    fn catch_up_rate(&self, step: &Step, capacity: f64) -> Option<f64> {
        if self.player.sets_the_pace(step.now) {
            return None;
        }
        self.late_start.catch_up_rate(step.now, step.lag, capacity, step.source)
    }

    /// How late the next picture will be when a link of this capacity gets to it.
    fn expected_delay(&self, step: &Step, capacity: f64, delivery: &DeliveryTracker) -> f64 {
        delivery.backlog(step.now, capacity) + step.load.age - self.player.own_lag()
    }

    /// The lag that is not the player's own doing.
    fn network_lag(&self, step: &Step) -> f64 {
        step.lag - self.player.own_lag()
    }

    fn has_waited(&self, load: &Load) -> bool {
        load.age - self.player.own_lag() > WAITING_SECONDS
    }

    fn is_path_long(&self) -> bool {
        self.last_sample.min_rtt.as_secs_f64() > LONG_PATH_RTT_SECONDS
    }
}
