//! Gives pictures and sound their RTP timestamps. A source's times may jump, but a receiver's clock must run evenly.

use containers::Pts;

/// A step in the source's times that differs by so many seconds from the time that has passed is a jump.
const JUMP_SECONDS: f64 = 2.0;
/// A multiplex may carry sound so far from its picture. What is further is from the other side of a jump.
const FURTHEST_SOUND_SECONDS: f64 = 3.0;
/// For so many seconds from a start, pictures that are so far ahead of the time that has passed are a backlog.
const SETTLING_SECONDS: f64 = 2.0;
const BACKLOG_SECONDS: f64 = 0.1;
/// Meanwhile sound may be only so far ahead of its picture.
const SETTLING_LEAD_SECONDS: f64 = 0.2;
/// A millisecond, which is the least that receivers tell apart.
const LEAST_STEP_TICKS: i64 = 90;
/// Sound that is stamped within so many seconds of the end of the last goes exactly there.
const SOUND_TOLERANCE_SECONDS: f64 = 0.03;

/// A moment of the media.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    /// At 90 kHz, from the first picture.
    pub ticks: i64,
    /// When that was on the sender's clock. Sender reports tell this to the receiver, which keeps the tracks in step by it.
    pub sampled_at: f64,
}

#[derive(Clone, Copy)]
struct Anchor {
    pts: Pts,
    ticks: i64,
    at: f64,
}

/// One for all tracks of a viewer. The pictures lead it, or the sound if there are none.
#[derive(Default)]
pub struct MediaClock {
    last: Option<Anchor>,
    /// The sender's time at tick zero.
    origin: Option<f64>,
    /// The first picture since `restart`.
    start: Option<Anchor>,
}

fn seconds(ticks: i64) -> f64 {
    ticks as f64 / Pts::TICKS_PER_SECOND
}

impl MediaClock {
    /// The next pictures may be a backlog.
    pub fn restart(&mut self) {
        self.start = None;
    }

    /// For the track that leads.
    pub fn advance(&mut self, pts: Pts, now: f64) -> Stamp {
        let Some((last, start)) = self.last.zip(self.start) else { return self.rush(pts, now) };
        let step = pts.since(last.pts);
        let elapsed = now - start.at;
        let is_backlog =
            elapsed < SETTLING_SECONDS && seconds(last.ticks + step - start.ticks) > elapsed + BACKLOG_SECONDS;
        let is_jump = (seconds(step) - (now - last.at)).abs() > JUMP_SECONDS;
        if is_jump {
            // It may be the first of those that a stall has held up.
            self.restart();
        }
        if step <= 0 || is_backlog || is_jump {
            return self.rush(pts, now);
        }
        self.anchor(Anchor { pts, ticks: last.ticks + step, at: now })
    }

    /// For a picture that is to be shown at once, whatever its time: one of a backlog, or the first after a jump.
    fn rush(&mut self, pts: Pts, now: f64) -> Stamp {
        let ticks = self.last.map_or(0, |last| last.ticks + Pts::ticks(now - last.at).max(LEAST_STEP_TICKS));
        self.anchor(Anchor { pts, ticks, at: now })
    }

    /// For a track that follows. None if it is not near what leads.
    pub fn follow(&mut self, pts: Pts, now: f64) -> Option<Stamp> {
        let last = self.last?;
        let offset = pts.since(last.pts);
        let is_settling = self.start.is_none_or(|start| now - start.at < SETTLING_SECONDS);
        // What is far ahead of a backlog would have a later time than the pictures that it belongs with will get.
        let furthest_ahead = if is_settling { SETTLING_LEAD_SECONDS } else { FURTHEST_SOUND_SECONDS };
        let is_near = (-FURTHEST_SOUND_SECONDS..=furthest_ahead).contains(&(seconds(offset) - (now - last.at)));
        is_near.then(|| self.stamp(last.ticks + offset, now))
    }

    /// How many seconds later it leaves now than what leads would have.
    pub fn lag(&self, stamp: Stamp, now: f64) -> f64 {
        self.last.map_or(0.0, |last| now - last.at - seconds(stamp.ticks - last.ticks))
    }

    fn anchor(&mut self, anchor: Anchor) -> Stamp {
        self.last = Some(anchor);
        self.start.get_or_insert(anchor);
        self.stamp(anchor.ticks, anchor.at)
    }

    /// Nothing was sampled after it was sent, so whatever comes earliest moves the origin.
    fn stamp(&mut self, ticks: i64, now: f64) -> Stamp {
        let latest = now - seconds(ticks);
        let origin = self.origin.map_or(latest, |origin| origin.min(latest));
        self.origin = Some(origin);
        Stamp { ticks, sampled_at: origin + seconds(ticks) }
    }
}

/// Counts a sound track's samples. Receivers take a gap or an overlap for a loss, and sources stamp theirs loosely.
pub struct SoundClock {
    samples_per_second: f64,
    /// The sample after the last packet's.
    next: Option<i64>,
}

impl SoundClock {
    pub fn new(samples_per_second: u32) -> Self {
        Self { samples_per_second: samples_per_second.into(), next: None }
    }

    /// The number of a packet's first sample. None if it would overlap those before.
    pub fn place(&mut self, stamp: Stamp, samples: u32) -> Option<i64> {
        let stated = (seconds(stamp.ticks) * self.samples_per_second).round() as i64;
        let next = self.next.unwrap_or(stated);
        let gap_seconds = (stated - next) as f64 / self.samples_per_second;
        if gap_seconds < -SOUND_TOLERANCE_SECONDS {
            return None;
        }
        let first = if gap_seconds > SOUND_TOLERANCE_SECONDS { stated } else { next };
        self.next = Some(first + i64::from(samples));
        Some(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> Pts {
        Pts(0).plus(Pts::ticks(seconds))
    }

    #[test]
    fn timestamps_keep_the_sources_steps_across_its_wrap_and_run_on_evenly_across_a_jump() {
        let mut clock = MediaClock::default();
        let sources = [-0.04, 0.0, 0.04, 500.0, 500.04, 3.0];
        let arrivals = [0.0, 0.07, 0.08, 0.12, 0.15, 0.2];
        let ticks: Vec<_> =
            sources.into_iter().zip(arrivals).map(|(pts, now)| clock.advance(at(pts), now).ticks).collect();
        assert_eq!(ticks, [0, 3600, 7200, 10_800, 14_400, 18_900]);
    }

    #[test]
    fn a_backlog_takes_next_to_no_time() {
        let mut clock = MediaClock::default();
        let last = (0..100).map(|frame| clock.advance(at(0.04 * f64::from(frame)), 0.0)).last().unwrap();
        assert_eq!(last.ticks, 2 * 3600 + 97 * LEAST_STEP_TICKS);
        assert_eq!(clock.advance(at(4.0), 0.04).ticks, last.ticks + 3600);
    }

    #[test]
    fn sound_and_picture_of_one_time_are_sampled_together_and_never_in_the_future() {
        let mut clock = MediaClock::default();
        assert_eq!(clock.follow(at(10.0), 1.0), None);
        clock.advance(at(10.0), 1.0);
        assert_eq!(clock.follow(at(10.5), 1.0), None, "the picture may be the first of a backlog");
        clock.advance(at(12.0), 3.0);
        let early_sound = clock.follow(at(12.5), 3.0).unwrap();
        assert_eq!(early_sound, Stamp { ticks: 225_000, sampled_at: 3.0 });
        assert_eq!(clock.advance(at(12.5), 3.5), early_sound);
        assert_eq!(clock.follow(at(90.0), 3.5), None);
    }

    #[test]
    fn pictures_that_a_stall_has_held_up_do_not_make_the_rest_late() {
        let mut clock = MediaClock::default();
        clock.advance(at(0.0), 0.0);
        let last = (1..=125).map(|frame| clock.advance(at(0.04 * f64::from(frame)), 5.0)).last().unwrap();
        assert!((5.0..5.25).contains(&seconds(last.ticks)), "{last:?}");
    }

    #[test]
    fn loosely_stamped_sound_runs_on_and_a_gap_stays_but_an_overlap_goes() {
        let mut clock = SoundClock::new(8000);
        let mut place = |seconds| clock.place(Stamp { ticks: Pts::ticks(seconds), sampled_at: 0.0 }, 160);
        assert_eq!([0.0, 0.025, 0.03, 0.5, 0.4].map(&mut place), [Some(0), Some(160), Some(320), Some(4000), None]);
    }
}
