//! Gives a camera's pictures times that rise, in seconds on our clock. No I/O.
//!
//! RTP states only when a picture is shown. The decoding times are those same times in rising order, a few pictures
//! late: as many as may come before a picture and be shown after it.

use super::drift::Drift;

/// Where the SPS does not say.
const USUAL_DEPTH: usize = 2;
const DEEPEST: usize = 16;
const USUAL_STEP: f64 = 0.04;
/// Times are at least this far apart.
const LEAST_STEP: f64 = 0.001;
/// A time that has gained this much on the arrival is a jump.
const LEAP: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub struct Shown {
    pub pts: f64,
    pub dts: f64,
}

#[derive(Clone, Copy)]
struct Last {
    stamp: u32,
    /// What that stamp stands for.
    time: f64,
    shown: Shown,
    arrival: f64,
    latest_pts: f64,
    was_jump: bool,
}

pub struct VideoClock {
    clock_rate: f64,
    last: Option<Last>,
    /// The times that are not yet decoding times, latest first.
    waiting: Vec<f64>,
    /// How long a picture lasts.
    step: f64,
    pub drift: Drift,
}

impl VideoClock {
    pub fn new(clock_rate: u32) -> Self {
        Self {
            clock_rate: clock_rate.into(),
            last: None,
            waiting: Vec::new(),
            step: USUAL_STEP,
            drift: Drift::default(),
        }
    }

    pub fn has_begun(&self) -> bool {
        self.last.is_some()
    }

    /// What a stamp near the last one stands for.
    pub fn time_of(&self, stamp: u32) -> Option<f64> {
        let last = self.last?;
        Some(last.time + f64::from(stamp.wrapping_sub(last.stamp).cast_signed()) / self.clock_rate * self.drift.scale())
    }

    /// `depth` is the SPS's word on reordering.
    pub fn push(&mut self, stamp: u32, arrival: f64, depth: Option<u32>, is_b: bool) -> Shown {
        let stated = depth.map_or(USUAL_DEPTH, |depth| (depth as usize).min(DEEPEST));
        let Some((last, stamped)) = self.last.zip(self.time_of(stamp)) else {
            return self.start(stamp, arrival, stated);
        };
        let elapsed = (arrival - last.arrival).max(LEAST_STEP);
        let is_past = stamped < last.shown.dts + LEAST_STEP / 2.0;
        let is_leap = stamped - last.latest_pts > elapsed + LEAP + self.step * (4 * self.waiting.len()) as f64;
        let mut depth = stated.max(self.waiting.len());
        let mut next = Last { stamp, time: stamped, arrival, was_jump: false, ..last };
        let pts = if stamp == last.stamp {
            // A second field, or a clock that stands still.
            last.shown.pts + elapsed
        } else if is_past && is_b && last.shown.dts - stamped < 8.0 * self.step && depth < DEEPEST {
            depth += 1;
            next.time = last.shown.dts + self.step / 2.0;
            next.time
        } else if is_past || is_leap {
            next.was_jump = true;
            next.time = last.latest_pts + if last.was_jump || elapsed > LEAP / 2.0 { elapsed } else { self.step };
            next.time
        } else {
            stamped
        };
        self.waiting.insert(self.waiting.partition_point(|&other| other > pts), pts);
        let earliest = if self.waiting.len() > depth { self.waiting.pop() } else { None };
        let dts = earliest.unwrap_or(last.shown.dts).max(last.shown.dts + LEAST_STEP / 4.0);
        if earliest.is_some() && !next.was_jump {
            self.step += ((dts - last.shown.dts).clamp(LEAST_STEP, LEAP) - self.step) / 8.0;
        }
        next.shown = Shown { pts: pts.max(dts), dts };
        next.latest_pts = last.latest_pts.max(pts);
        self.last = Some(next);
        self.drift.note(arrival, dts);
        next.shown
    }

    fn start(&mut self, stamp: u32, arrival: f64, depth: usize) -> Shown {
        self.waiting = (1..=depth).rev().map(|place| arrival + place as f64 * self.step).collect();
        let shown = Shown { pts: self.waiting.first().copied().unwrap_or(arrival), dts: arrival };
        self.last = Some(Last { stamp, time: shown.pts, shown, arrival, latest_pts: shown.pts, was_jump: false });
        self.drift.note(arrival, arrival);
        shown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 3000 pictures that come 25 a second with some jitter, each stamped by its place in coding order.
    fn times(depth: Option<u32>, stamp: impl Fn(i64) -> i64) -> Vec<Shown> {
        let mut clock = VideoClock::new(90_000);
        let mut dice = fastrand::Rng::with_seed(1);
        let mut push = |at: i64| {
            let is_b = at > 0 && stamp(at) < stamp(at - 1) && stamp(at - 1) - stamp(at) < 20_000;
            clock.push((stamp(at) - 1_000_000) as u32, at as f64 / 25.0 + 0.03 * dice.f64(), depth, is_b)
        };
        let all: Vec<_> = (0..3000).map(&mut push).collect();
        assert!(all.windows(2).all(|two| two[1].dts - two[0].dts > 2e-5) && all.iter().all(|own| own.pts >= own.dts));
        all
    }

    fn pyramid(at: i64) -> i64 {
        3600 * if at == 0 { 0 } else { (at - 1) / 4 * 4 + [4, 2, 1, 3][(at - 1) as usize % 4] }
    }

    #[test]
    fn a_sound_clock_keeps_its_steps_and_b_pictures_get_even_decoding_times() {
        for depth in [Some(2), None] {
            let all = times(depth, pyramid);
            for (at, shown) in (0..).zip(&all) {
                assert_eq!((90_000.0 * (shown.pts - all[0].pts)).round() as i64, pyramid(at));
                assert_eq!((90_000.0 * (shown.dts - all[0].dts)).round() as i64, 3600 * at);
            }
        }
    }

    #[test]
    fn b_pictures_that_the_sps_denies_are_in_order_once_they_have_been_seen() {
        let all = times(Some(0), pyramid);
        for at in 20..3000 {
            assert_eq!((90_000.0 * (all[at].pts - all[20].pts)).round() as i64, pyramid(at as i64) - pyramid(20));
        }
    }

    #[test]
    fn a_clock_that_jumps_stands_still_or_runs_at_another_rate_keeps_up_with_ours() {
        type Stamp = fn(i64) -> i64;
        let clocks: [(&str, Stamp); 9] = [
            ("leaps", |at| 3600 * at + at / 500 * 900_000),
            ("falls back", |at| 3600 * (at % 700)),
            ("has one wild stamp", |at| if at == 900 { 1 << 30 } else { 3600 * at }),
            ("stands still", |_| 0),
            ("is 3% fast", |at| 3708 * at),
            ("is 3% slow", |at| 3492 * at),
            ("counts 15 pictures a second", |at| 6000 * at),
            ("counts milliseconds", |at| 40 * at),
            ("counts nanoseconds", |at| 40_000_000 * at),
        ];
        for (what, stamp) in clocks {
            let all = times(Some(0), stamp);
            let seconds = all[2999].dts - all[499].dts;
            assert!((seconds - 100.0).abs() < 0.5, "one that {what}: {seconds}");
            assert!(all[499..].windows(2).all(|two| two[1].dts - two[0].dts < 0.1), "one that {what}");
        }
    }
}
