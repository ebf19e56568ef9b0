//! The adaptive law. It sends at the link's capacity, corrected so that a short queue always stands: an empty one
//! wastes the link, and a long one is delay.

use super::gauge::Gauge;
use super::late_start::LateStart;
use super::pace::{Pace, Verdict};
use super::rival::{OwnState, Rival};
use super::unrest::Unrest;
use super::{Load, Sample};
use std::ops::Range;

/// The delay at which the source is left.
const LEAVING_DELAY: f64 = 0.2;
/// The source is regained once the capacity is this many times its rate.
const HEADROOM: f64 = 1.2;
/// The least capacity that is believed, and the least target, as a share of the source's rate.
const FLOOR: f64 = 0.04;
/// The seconds of saturation over which an earlier, higher capacity is forgotten.
const FORGETTING: f64 = 0.6;
/// The least share of the capacity that is sent while a queue drains.
const LEAST_SHARE: f64 = 0.3;
/// The same where later pictures inherit much. It gives way to the least share between these delays.
const GENTLE_SHARE: f64 = 0.65;
const GENTLE_DELAYS: Range<f64> = 0.45..0.9;
/// The most delay that is left to the encoder to win back by itself.
const LONGEST_PLAN: f64 = 0.28;
/// A picture of this age has had to wait.
const WAITING: f64 = 0.1;
/// From this round trip on, a transport is slow to make up for a queue that overflowed.
const LONG_PATH: f64 = 0.1;
/// A probe waits while pictures fill less than this share of it, by their mean over so many seconds.
const PROBE_FILL: f64 = 0.4;
const FILL_SECONDS: f64 = 0.4;

fn gentle_share(delay: f64) -> f64 {
    let urgency = (delay - GENTLE_DELAYS.start) / (GENTLE_DELAYS.end - GENTLE_DELAYS.start);
    GENTLE_SHARE + (LEAST_SHARE - GENTLE_SHARE) * urgency.clamp(0.0, 1.0)
}
/// For so many seconds after its window held data back, a receiver is taken to set the pace of a late start.
const READER_MEMORY: f64 = 0.5;

/// How the law behaves behind each kind of bottleneck.
struct Temper {
    /// The delay to hold, beyond what the encoder has planned.
    delay: f64,
    /// The time over which a wrong delay is put right.
    response: f64,
    /// The spans of saturation that give a quick and a steady measure of the capacity.
    windows: [f64; 2],
    /// How long the link must be idle before the rate probes upward, and how soon after that it does so in earnest.
    probing: f64,
}

pub struct Adaptive {
    retraction: f64,
    pace: Pace,
    late_start: LateStart,
    rival: Rival,
    sample: Sample,
    timed_out: bool,
    /// When the receiver's window last held data back.
    limited_at: f64,
    /// The lag that is the viewer's own doing.
    credit: f64,
    /// In frugal mode, the capacity and the last target.
    frugal: Option<(f64, f64)>,
    /// What the link carried before its latest trouble. If that passes, the capacity doubles back up to this.
    threshold: f64,
    is_recovering: bool,
    decided_at: f64,
    /// Since when the capacity has been enough for the source, and how long it must stay so.
    ample_since: Option<f64>,
    hold: f64,
    returned_at: f64,
    unrest: Unrest,
    /// The rate that pictures have had lately, and the bytes of them all.
    sending: f64,
    sent: u64,
}

impl Adaptive {
    pub fn new(retraction: f64) -> Self {
        Self {
            retraction,
            pace: Pace::default(),
            late_start: LateStart::default(),
            rival: Rival::default(),
            sample: Sample::default(),
            timed_out: false,
            limited_at: f64::NEG_INFINITY,
            credit: 0.0,
            frugal: None,
            threshold: 0.0,
            is_recovering: false,
            decided_at: 0.0,
            ample_since: None,
            hold: 0.0,
            returned_at: f64::NEG_INFINITY,
            unrest: Unrest::default(),
            sending: 0.0,
            sent: 0,
        }
    }

    pub fn start(&mut self, lag: f64) {
        self.credit = lag;
        self.pace = Pace::default();
        self.late_start = LateStart::new(lag);
    }

    pub fn observe(&mut self, now: f64, sample: &Sample) {
        self.timed_out |= sample.timeouts > self.sample.timeouts;
        if sample.delivered > self.sample.delivered {
            self.pace.progress(now);
        }
        self.sample = *sample;
        if sample.receiver_limited {
            self.limited_at = now;
        }
    }

    /// In frugal mode.
    pub fn capacity(&self) -> Option<f64> {
        self.frugal.map(|(capacity, _)| capacity)
    }

    pub fn is_restless(&self, now: f64) -> bool {
        self.sample.least_rtt > LONG_PATH || self.unrest.holds(now)
    }

    fn temper(&self, now: f64, rtt: f64) -> Temper {
        // A receiver opens its window in bursts, and its buffer hides what we do for a while.
        if now - self.limited_at < 6.0 {
            return Temper { delay: 0.3, response: 2.0, windows: [1.2, 2.4], probing: 2.0 };
        }
        let windows = [0.15f64.max(1.5 * rtt), 0.6f64.max(4.0 * rtt)];
        // On a long path the transport needs many seconds to make up for a loss, so the queue must not overflow.
        Temper { delay: (0.04 - rtt / 10.0).max(0.015), response: 0.45 + 2.0 * rtt, windows, probing: 0.2 }
    }

    pub fn decide(&mut self, now: f64, load: &Load, gauge: &mut Gauge) -> Option<f64> {
        let (source, temper) = (load.source.0.max(1.0), self.temper(now, gauge.base_rtt));
        gauge.forget(now - 2.0 * temper.windows[1]);
        let elapsed = (now - std::mem::replace(&mut self.decided_at, now)).min(0.2);
        let lag = gauge.lateness(now).map_or(load.age, |lateness| lateness.max(load.age));
        let verdict = (now - self.limited_at < 2.0).then(|| self.pace.judge(now, lag));
        match verdict {
            None => (self.pace, self.credit) = (Pace::default(), self.credit.min(lag.max(0.0))),
            Some(Verdict::Steady | Verdict::CatchingUp) if self.frugal.is_none() => self.credit = lag,
            Some(Verdict::Paused) => {
                self.credit = lag;
                gauge.forget(now + 1.0);
            }
            Some(_) => {}
        }
        let measured = Self::measure(gauge, now, &temper).map(|capacity| capacity.max(FLOOR * source));

        self.late_start.advance(now, lag);
        // A player that reads at its own pace would gain nothing by smaller pictures.
        let late_start = if now - self.limited_at < READER_MEMORY { LateStart::Over } else { self.late_start };
        let catch_up_rate = |capacity: f64| late_start.rate(now, lag, capacity, source);

        if let Some(capacity) = measured {
            self.unrest.watch(now, capacity);
        }
        self.sending += (8.0 * (gauge.sent - self.sent) as f64 - self.sending * elapsed) / FILL_SECONDS;
        self.sent = gauge.sent;

        match (self.frugal, measured.filter(|_| gauge.saturated_at > now - elapsed)) {
            (None, _) => self.threshold = HEADROOM * source,
            (Some(_), Some(capacity)) => self.threshold = capacity.max(self.threshold * (-elapsed / FORGETTING).exp()),
            (Some(_), None) => {}
        }

        if std::mem::take(&mut self.timed_out) {
            let rate = (self.frugal.map_or(source, |(_, target)| target) / 2.0).min(self.retraction * source);
            gauge.forget(now + 1.0);
            return self.be_frugal(now, rate.max(FLOOR * source), rate.max(FLOOR * source));
        }
        // Between the bursts of a shed stream the link is idle, so no probe would ever fill it. A new GOP is the probe: if
        // it does not fit, its end is shed as it would have been anyway.
        if load.opens_shed_gop && !gauge.is_saturated() && lag - self.credit < LEAVING_DELAY {
            self.frugal = None;
            gauge.forget(now + 1.0);
            return None;
        }
        let mut capacity = match (self.frugal, measured) {
            (Some((capacity, _)), _) => measured.filter(|_| gauge.saturated_at > now - elapsed).unwrap_or(capacity),
            (None, Some(capacity))
                if verdict.map_or(self.is_congested(gauge, now, load, lag, capacity), |v| v == Verdict::TooSlow) =>
            {
                capacity
            }
            (None, Some(capacity)) if catch_up_rate(capacity).is_some() => capacity,
            (None, _) => return None,
        };

        self.is_recovering &= capacity < 0.8 * self.threshold;
        self.is_recovering |= capacity < 0.4 * self.threshold;
        // A link that is idle while pictures wait was left so by the encoder.
        let has_late_pictures = load.age - self.credit > WAITING;
        if self.is_recovering && !gauge.is_saturated() && !has_late_pictures {
            capacity = (2.0 * capacity).min(0.8 * self.threshold);
            gauge.forget(now + 1.0);
        }
        // An idle link may have widened. The longer it stays so, the bolder the probe.
        let idle = (now - gauge.saturated_at - temper.probing) / temper.probing;
        // A still scene in H.264 may take next to nothing at any step, and that proves nothing about the link.
        let is_unfilled = load.is_inherited && self.sending < PROBE_FILL * (1.0 - load.filler_share) * capacity;
        let is_telling = if load.withheld { capacity < 0.3 * source } else { !is_unfilled };
        if idle > 0.0 && is_telling {
            capacity *= (elapsed * (0.1 * idle / temper.probing).min(0.3 / temper.probing)).exp();
            gauge.forget(now - temper.probing);
        }
        let capacity = capacity.min(2.0 * source);
        self.credit = (self.credit - elapsed * if verdict.is_none() { 0.2 } else { 0.02 }).max(0.0);
        let delay = gauge.backlog(now, capacity) + load.age - self.credit;
        let catch_up_rate = catch_up_rate(capacity);
        let ample =
            capacity >= HEADROOM * source && catch_up_rate.is_none() && delay < temper.delay + LEAVING_DELAY / 2.0;
        self.ample_since = self.ample_since.or(Some(now)).filter(|_| ample);
        if self.ample_since.is_some_and(|since| now - since >= self.hold) {
            (self.frugal, self.ample_since, self.returned_at) = (None, None, now);
            return None;
        }
        let planned_delay = (load.planned_bits / capacity).clamp(0.0, LONGEST_PLAN);
        let excess = delay - planned_delay - temper.delay;
        let least_share =
            if load.is_inherited && self.sample.least_rtt <= LONG_PATH { gentle_share(delay) } else { LEAST_SHARE };
        let share = (1.0 - excess / temper.response).clamp(least_share, 1.15);
        if verdict == Some(Verdict::Steady) && share < 0.8 {
            // Sending less has not moved the lag, so that is the player's own doing.
            self.credit = lag;
        }
        let own = OwnState {
            wanted_delay: temper.delay,
            is_waiting: load.age - self.credit > WAITING || delay.min(lag - self.credit) > gauge.queue + 2.0 * WAITING,
            sent_share: share,
            source_share: capacity / source,
            drains_slowly: load.is_inherited,
        };
        self.rival.watch(now, own, gauge);
        let target = (capacity * share).min(catch_up_rate.unwrap_or(f64::INFINITY));
        self.be_frugal(now, capacity, target.max(FLOOR * source))
    }

    /// The steady measure of the capacity, unless the quick one shows that the link has changed.
    fn measure(gauge: &mut Gauge, now: f64, temper: &Temper) -> Option<f64> {
        let [quick, steady] = temper.windows;
        let recent = gauge.rate(quick)?;
        let settled = [steady, steady / 2.0].into_iter().find_map(|window| gauge.rate(window)).unwrap_or(recent);
        if (0.75..1.4).contains(&(recent / settled)) {
            return Some(settled);
        }
        gauge.forget(now - quick);
        Some(recent)
    }

    fn is_congested(&self, gauge: &Gauge, now: f64, load: &Load, lag: f64, capacity: f64) -> bool {
        let (late, delay) = (lag - self.credit, gauge.backlog(now, capacity) + load.age - self.credit);
        // A new connection takes some round trips to find its speed.
        let starting = now < 8.0 * self.sample.least_rtt;
        let narrow = capacity < HEADROOM * load.source.0 && late > 0.4 * LEAVING_DELAY && delay > LEAVING_DELAY;
        !starting && (narrow || late > 4.0 * LEAVING_DELAY + 4.0 * gauge.base_rtt)
    }

    fn be_frugal(&mut self, now: f64, capacity: f64, target: f64) -> Option<f64> {
        if self.frugal.replace((capacity, target)).is_none() {
            // A return that failed soon makes the next one wait longer.
            self.hold = if now - self.returned_at < 4.0 { (2.0 * self.hold).clamp(2.0, 16.0) } else { 0.1 };
        }
        Some(target)
    }
}
