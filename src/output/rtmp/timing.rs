//! Gives a push's frames times in milliseconds, which start at zero and rise whatever the source's do. No I/O.

use containers::flv::{TICKS_PER_MILLISECOND, TagClock};
use containers::{Pts, Times};
use std::time::Instant;

/// No picture is shown more ticks after it is decoded.
const LONGEST_DELAY: i64 = 180_000;
/// Sound that is within so many ticks of where the last ended goes exactly there.
const TOLERANCE: f64 = 3000.0;
/// A break in the pictures is not filled with more ticks of silence. A still scene may have one picture in a few seconds.
const LONGEST_SILENCE: f64 = 450_000.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PictureTime {
    pub decoded_milliseconds: i64,
    /// From its decoding to its showing.
    pub delay_milliseconds: i64,
}

#[derive(Clone, Copy)]
struct LastPicture {
    stated: Times,
    time: PictureTime,
}

#[derive(Default)]
pub struct Timing {
    clock: TagClock,
    last_picture: Option<LastPicture>,
    /// Where the sound so far ends, in ticks.
    sound_end: Option<f64>,
    /// When the frames in hand reached the node, and the last that was placed.
    pub arrival: Option<Instant>,
    last_arrival: Option<Instant>,
}

fn milliseconds(ticks: f64) -> i64 {
    (ticks / TICKS_PER_MILLISECOND as f64).round() as i64
}

impl Timing {
    /// The ticks to leave if the next frame's time has jumped: as long as the source was away, so that the stream keeps
    /// pace with the server's clock.
    fn take_gap(&mut self, least: i64) -> i64 {
        let away = self.arrival.zip(self.last_arrival).map(|(now, last)| now.saturating_duration_since(last));
        self.last_arrival = self.arrival;
        Pts::ticks(away.unwrap_or_default().as_secs_f64()).max(least)
    }

    pub fn place_picture(&mut self, stated: Option<Times>, frame_ticks: i64) -> PictureTime {
        let last = self.last_picture;
        let stated = stated.or(last.map(|last| last.stated.plus(frame_ticks))).unwrap_or(Times::at(Pts(0)));
        let last_delay = last.map_or(0, |last| last.time.delay_milliseconds * TICKS_PER_MILLISECOND);
        let gap = self.take_gap(last_delay + frame_ticks);
        let decoded = self.clock.place_video(stated.dts, gap);
        let shown = decoded + stated.pts.since(stated.dts).clamp(0, LONGEST_DELAY);
        let earliest = last.map_or(0, |last| last.time.decoded_milliseconds + 1);
        let decoded_milliseconds = milliseconds(decoded as f64).max(earliest);
        let delay_milliseconds = (milliseconds(shown as f64) - decoded_milliseconds).max(0);
        let time = PictureTime { decoded_milliseconds, delay_milliseconds };
        self.last_picture = Some(LastPicture { stated, time });
        time
    }

    /// None for a frame that is before the start, or would overlap the sound so far.
    pub fn place_sound(&mut self, pts: Pts, frame_ticks: f64) -> Option<i64> {
        let gap = self.take_gap(frame_ticks as i64);
        let placed = self.clock.place_audio(pts, gap) as f64;
        let start = self.sound_end.filter(|end| (placed - end).abs() <= TOLERANCE).unwrap_or(placed);
        if start < self.sound_end.unwrap_or(0.0) {
            return None;
        }
        self.sound_end = Some(start + frame_ticks);
        Some(milliseconds(start))
    }

    /// The time of a frame of silence, if the sound is more than `lag_ticks` behind the last picture.
    pub fn place_silence(&mut self, frame_ticks: f64, lag_ticks: f64) -> Option<i64> {
        let due = (self.last_picture?.time.decoded_milliseconds * TICKS_PER_MILLISECOND) as f64 - lag_ticks;
        let start = self.sound_end.unwrap_or(0.0).max(due - LONGEST_SILENCE);
        if start >= due {
            return None;
        }
        self.sound_end = Some(start + frame_ticks);
        Some(milliseconds(start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    /// A second of pictures and of sound, which comes a fifth of a second behind them. Returns the times of each.
    fn second(timing: &mut Timing, first: Pts, began: Instant) -> [Vec<i64>; 2] {
        let mut pictures = Vec::new();
        let mut sound = Vec::new();
        for index in 0..25 {
            timing.arrival = Some(began + index * Duration::from_millis(40));
            let dts = first.plus(3600 * i64::from(index));
            let time = timing.place_picture(Some(Times { pts: dts.plus(7200), dts }), 3600);
            assert_eq!(time.delay_milliseconds, 80);
            pictures.push(time.decoded_milliseconds);
            sound.extend(timing.place_sound(dts.plus(-18_000), 3600.0));
        }
        [pictures, sound]
    }

    fn every_40(milliseconds: std::ops::Range<i64>) -> Vec<i64> {
        milliseconds.step_by(40).collect()
    }

    #[test]
    fn times_go_on_through_a_wrap_and_by_the_clock_through_a_break() {
        for later in [Pts(0), Pts(1 << 30)] {
            let mut timing = Timing::default();
            let began = Instant::now();
            assert_eq!(second(&mut timing, Pts(0).plus(-45_000), began), [every_40(0..1000), every_40(0..800)]);
            let resumed = began + Duration::from_secs(4);
            assert_eq!(second(&mut timing, later, resumed), [every_40(4000..5000), every_40(3800..4800)]);
        }
    }

    #[test]
    fn silence_follows_the_pictures_until_sound_comes() {
        let mut timing = Timing::default();
        let mut silence = Vec::new();
        for index in 0..=50 {
            timing.place_picture(Some(Times::at(Pts(3600 * index))), 3600);
            silence.extend(std::iter::from_fn(|| timing.place_silence(3600.0, 135_000.0)));
        }
        assert_eq!(silence, every_40(0..500));
        assert_eq!([0, 180_000].map(|ticks| timing.place_sound(Pts(ticks), 3600.0)), [None, Some(2000)]);
    }

    #[test]
    fn silence_has_no_gap_between_slow_pictures() {
        let mut timing = Timing::default();
        let mut silence = Vec::new();
        for index in 0..=3 {
            timing.place_picture(Some(Times::at(Pts(180_000 * index))), 180_000);
            silence.extend(std::iter::from_fn(|| timing.place_silence(3600.0, 0.0)));
        }
        assert_eq!(silence, every_40(0..6000));
    }
}
