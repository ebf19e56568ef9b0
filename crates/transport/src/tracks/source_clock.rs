//! Puts a source's times on one line that never jumps, for receivers that record.
//!
//! `MediaClock` hurries a backlog through, and takes no B pictures. This one keeps every step that the source made, and ties
//! the line to the sender's clock by when the media reached it.

use super::Stamp;
use containers::{Pts, Times};

/// A step has jumped if it goes back by more seconds, or is so many longer than the time that has passed. B pictures
/// without decoding times go back by less.
const JUMP_SECONDS: f64 = 1.0;
/// After a jump, a gap of fewer seconds is only the jitter of arrival.
const SHORTEST_GAP_SECONDS: f64 = 0.1;
/// A picture that is shown longer after it is decoded has a damaged time.
const LONGEST_DELAY_SECONDS: f64 = 10.0;
/// A multiplex may carry sound so far from its picture.
const FURTHEST_SOUND_SECONDS: f64 = 3.0;
/// The earliest arrival in each span of so many seconds shows how the source's clock stands to ours.
const SPAN_SECONDS: f64 = 5.0;
/// The origin follows only a larger difference, and by at most so much in a span, since receivers take their times from it.
const TOLERANCE_SECONDS: f64 = 0.05;
const SLEW_SECONDS: f64 = 0.005;
/// But a source that is later than this for a whole span has lost time, and will not make it up.
const LOST_SECONDS: f64 = 1.0;

fn seconds(ticks: i64) -> f64 {
    ticks as f64 / Pts::TICKS_PER_SECOND
}

#[derive(Clone, Copy)]
struct Anchor {
    dts: Pts,
    ticks: i64,
    arrived_at: f64,
}

impl Anchor {
    fn place(self, time: Pts) -> i64 {
        self.ticks + time.since(self.dts)
    }

    /// By how many seconds a time that arrives now is ahead of this one, beyond what has passed.
    fn lead_of(self, time: Pts, arrived_at: f64) -> f64 {
        seconds(time.since(self.dts)) - (arrived_at - self.arrived_at)
    }
}

/// The sender's time at tick zero.
struct Origin {
    seconds: f64,
    /// When this span's first frame arrived.
    span_began: Option<f64>,
    /// What the earliest arrival of this span makes it.
    earliest: f64,
}

impl Origin {
    fn new(seconds: f64) -> Self {
        Self { seconds, span_began: None, earliest: f64::INFINITY }
    }

    fn observe(&mut self, ticks: i64, arrived_at: f64) {
        self.earliest = self.earliest.min(arrived_at - seconds(ticks));
        let span_began = *self.span_began.get_or_insert(arrived_at);
        if arrived_at - span_began < SPAN_SECONDS {
            return;
        }
        let correction = match self.earliest - self.seconds {
            lost @ LOST_SECONDS.. => lost,
            error if error.abs() > TOLERANCE_SECONDS => SLEW_SECONDS.copysign(error),
            _ => 0.0,
        };
        *self = Self::new(self.seconds + correction);
    }
}

/// One for all tracks of a viewer. The pictures lead it, or the sound if there are none. The first is decoded at tick zero.
#[derive(Default)]
pub struct SourceClock {
    last: Option<Anchor>,
    /// The last before a jump, for sound that has not made it yet.
    former: Option<Anchor>,
    /// When the first frame is shown. Receivers that heed no sender reports take the tracks to begin together.
    start: Option<i64>,
    /// Where all that has led so far ends.
    end: i64,
    origin: Option<Origin>,
}

impl SourceClock {
    /// What comes next does not go on from the last. It is placed by when it arrives, so an outage keeps its length.
    pub fn interrupt(&mut self) {
        self.last = None;
        self.former = None;
    }

    /// The sender's time at tick zero, once something has led.
    pub fn origin(&self) -> Option<f64> {
        self.origin.as_ref().map(|origin| origin.seconds)
    }

    /// For each frame of the track that leads, in coding order. Returns when it is shown.
    pub fn lead(&mut self, times: Times, lasts_seconds: f64, arrived_at: f64) -> Stamp {
        let goes_on = |last: &Anchor| {
            seconds(times.dts.since(last.dts)) >= -JUMP_SECONDS && last.lead_of(times.dts, arrived_at) <= JUMP_SECONDS
        };
        let delay =
            Some(times.pts.since(times.dts)).filter(|&own| seconds(own).abs() <= LONGEST_DELAY_SECONDS).unwrap_or(0);
        let ticks = match self.last.filter(goes_on) {
            Some(last) => last.place(times.dts),
            None => {
                self.former = self.last;
                self.resumption(delay, arrived_at)
            }
        };
        self.last = Some(Anchor { dts: times.dts, ticks, arrived_at });
        self.former.take_if(|former| arrived_at - former.arrived_at > FURTHEST_SOUND_SECONDS);
        self.start.get_or_insert(ticks + delay);
        self.end = self.end.max(ticks + delay + Pts::ticks(lasts_seconds));
        self.origin.get_or_insert(Origin::new(arrived_at)).observe(ticks, arrived_at);
        self.stamp(ticks + delay)
    }

    /// When the first frame after a jump is decoded, if it is shown `delay` ticks after that.
    fn resumption(&self, delay: i64, arrived_at: f64) -> i64 {
        let Some(origin) = self.origin() else { return 0 };
        let seamless = self.end - delay;
        let by_arrival = Pts::ticks(arrived_at - origin);
        if seconds(by_arrival - seamless) > SHORTEST_GAP_SECONDS { by_arrival } else { seamless }
    }

    /// For anything else. None if it is not near what leads, or is from before the start.
    pub fn follow(&self, pts: Pts, arrived_at: f64) -> Option<Stamp> {
        let distance = |anchor: &Anchor| anchor.lead_of(pts, arrived_at).abs();
        let nearest = self.last.into_iter().chain(self.former).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let ticks = nearest.place(pts);
        (distance(&nearest) <= FURTHEST_SOUND_SECONDS && ticks >= self.start?).then(|| self.stamp(ticks))
    }

    fn stamp(&self, ticks: i64) -> Stamp {
        Stamp { ticks, sampled_at: self.origin().unwrap_or_default() + seconds(ticks) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAME: f64 = 0.04;

    fn at(seconds: f64) -> Pts {
        Pts(0).plus(Pts::ticks(seconds))
    }

    fn lead(clock: &mut SourceClock, time: f64, arrived_at: f64) -> i64 {
        clock.lead(Times::at(at(time)), FRAME, arrived_at).ticks
    }

    #[test]
    fn b_pictures_and_a_backlog_keep_the_sources_steps_across_its_wrap() {
        let mut clock = SourceClock::default();
        let ticks = [(-0.08, -0.04), (-0.04, 0.08), (0.0, 0.0), (0.04, 0.04)]
            .map(|(dts, pts)| clock.lead(Times { pts: at(pts), dts: at(dts) }, FRAME, 7.0).ticks);
        assert_eq!(ticks, [3600, 14_400, 7200, 10_800]);
        assert_eq!([-0.05, -0.04].map(|time| clock.follow(at(time), 7.0).map(|own| own.ticks)), [None, Some(3600)]);
    }

    #[test]
    fn a_jump_leaves_no_gap_and_late_sound_from_before_it_keeps_its_place() {
        for jump in [-2.0, 500.0] {
            let mut clock = SourceClock::default();
            assert_eq!([lead(&mut clock, 10.0, 0.0), lead(&mut clock, 10.0 + jump, 0.07)], [0, 3600]);
            let sound = [10.02, 10.0 + jump, 9.9, 90.0].map(|time| clock.follow(at(time), 0.07).map(|own| own.ticks));
            assert_eq!(sound, [Some(1800), Some(3600), None, None]);
        }
    }

    #[test]
    fn a_damaged_time_moves_nothing_after_it() {
        let mut clock = SourceClock::default();
        assert_eq!(clock.lead(Times { pts: at(9000.0), dts: at(10.0) }, FRAME, 0.0).ticks, 0);
        assert_eq!([lead(&mut clock, 700.0, FRAME), lead(&mut clock, 10.08, 2.0 * FRAME)], [3600, 7200]);
    }

    #[test]
    fn an_outage_keeps_its_length_whatever_the_times_after_it() {
        for resumed in [10.04, 3.0, 900.0] {
            let mut clock = SourceClock::default();
            lead(&mut clock, 10.0, 1.0);
            clock.interrupt();
            assert_eq!((lead(&mut clock, resumed, 7.0), clock.origin()), (6 * 90_000, Some(1.0)));
        }
    }

    /// After so many seconds of pictures, each of which arrives when `arrival` says.
    fn origin_after(seconds: f64, arrival: impl Fn(f64) -> f64) -> f64 {
        let mut clock = SourceClock::default();
        for frame in 0..(seconds / FRAME) as i64 {
            let time = frame as f64 * FRAME;
            assert_eq!(lead(&mut clock, time, arrival(time)), 3600 * frame);
        }
        clock.origin().unwrap()
    }

    #[test]
    fn the_origin_follows_drift_and_lost_time_but_not_a_stall_that_is_made_up() {
        for drift in [3e-4, -3e-4] {
            let origin = origin_after(3600.0, |time| time * (1.0 + drift));
            assert!((origin - 3600.0 * drift).abs() < 0.06, "{origin}");
        }
        assert!((origin_after(30.0, |time| if time < 9.0 { time } else { time + 4.0 }) - 4.0).abs() < 1e-6);
        for stall_began in [3.0, 4.9, 5.02, 5.06, 9.0] {
            let stall = stall_began..stall_began + 8.0;
            assert_eq!(origin_after(30.0, |time| if stall.contains(&time) { stall.end } else { time }), 0.0);
        }
    }
}
