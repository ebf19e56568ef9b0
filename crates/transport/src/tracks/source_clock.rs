//! Puts a source's times on one line that never jumps, for receivers that record.
//!
//! `MediaClock` hurries a backlog through, and takes no B pictures. This one keeps every step that the source made, and ties
//! the line to the sender's clock by when the media reached it.

use super::Stamp;
use containers::{Pts, Times};

/// A step has jumped if it is so many seconds longer than the time that has passed, or goes back by more. B pictures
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

/// What is known of a frame's decoding time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DecodingTimes {
    /// Any step back is a jump.
    Rising,
    /// It may be no more than its showing time.
    Unchecked,
}

#[derive(Clone, Copy)]
struct Anchor {
    dts: Pts,
    decoding: DecodingTimes,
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
    /// It is a guess until this span is over.
    is_settling: bool,
}

impl Origin {
    fn new(seconds: f64) -> Self {
        Self { seconds, span_began: None, earliest: f64::INFINITY, is_settling: false }
    }

    fn observe(&mut self, ticks: i64, arrived_at: f64) {
        self.earliest = self.earliest.min(arrived_at - seconds(ticks));
        let span_began = *self.span_began.get_or_insert(arrived_at);
        if arrived_at - span_began < SPAN_SECONDS {
            return;
        }
        let correction = match self.earliest - self.seconds {
            error if self.is_settling => error,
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
    may_begin_with_burst: bool,
}

impl SourceClock {
    /// For a stream whose first arrivals may be those of a burst. Its first span steps the origin, which is not told until
    /// then: receivers such as ffmpeg would step their own times back with it.
    pub fn settling() -> Self {
        Self { may_begin_with_burst: true, ..Self::default() }
    }

    /// What comes next does not go on from the last. It is placed by when it arrives, so an outage keeps its length.
    pub fn interrupt(&mut self) {
        self.last = None;
        self.former = None;
    }

    /// The sender's time at tick zero, once that is known.
    pub fn origin(&self) -> Option<f64> {
        self.origin.as_ref().filter(|origin| !origin.is_settling).map(|origin| origin.seconds)
    }

    /// For each frame of the track that leads, in coding order. Returns when it is shown.
    pub fn lead(&mut self, times: Times, decoding: DecodingTimes, lasts_seconds: f64, arrived_at: f64) -> Stamp {
        let is_near = |last: &Anchor| {
            seconds(times.dts.since(last.dts)) >= -JUMP_SECONDS && last.lead_of(times.dts, arrived_at) <= JUMP_SECONDS
        };
        let goes_on = |last: &Anchor| {
            let must_rise = [last.decoding, decoding] == [DecodingTimes::Rising; 2];
            is_near(last) && !(must_rise && times.dts.since(last.dts) < 0)
        };
        let delay =
            Some(times.pts.since(times.dts)).filter(|&own| seconds(own).abs() <= LONGEST_DELAY_SECONDS).unwrap_or(0);
        let ticks = match self.last.filter(goes_on) {
            Some(last) => last.place(times.dts),
            None => {
                // Across a short jump, a sound's time does not tell which side it is from.
                self.former = self.last.filter(|last| !is_near(last));
                self.resumption(delay, arrived_at)
            }
        };
        self.last = Some(Anchor { dts: times.dts, decoding, ticks, arrived_at });
        self.former.take_if(|former| arrived_at - former.arrived_at > FURTHEST_SOUND_SECONDS);
        self.start.get_or_insert(ticks + delay);
        self.end = self.end.max(ticks + delay + Pts::ticks(lasts_seconds));
        let first = Origin { is_settling: self.may_begin_with_burst, ..Origin::new(arrived_at) };
        self.origin.get_or_insert(first).observe(ticks, arrived_at);
        self.stamp(ticks + delay)
    }

    /// When the first frame after a jump is decoded, if it is shown `delay` ticks after that.
    fn resumption(&self, delay: i64, arrived_at: f64) -> i64 {
        let Some(origin) = &self.origin else { return 0 };
        let seamless = self.end - delay;
        let by_arrival = Pts::ticks(arrived_at - origin.seconds);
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
        Stamp { ticks, sampled_at: self.origin.as_ref().map_or(0.0, |origin| origin.seconds) + seconds(ticks) }
    }
}

#[cfg(test)]
mod tests;
