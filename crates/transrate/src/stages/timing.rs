//! How long each frame lasts, by the decoding timestamps. Many cameras state no frame rate in their SPS, or a false
//! one, and some have a variable rate.

use containers::Pts;

/// A frame's duration is believed within this range of seconds.
const PLAUSIBLE: std::ops::RangeInclusive<f64> = 0.001..=1.0;
/// A longer one, up to this, is believed if it is no surprise. Otherwise it is a jump in the timestamps.
const LONGEST: f64 = 10.0;

/// The frames since the last timestamp.
struct Span {
    start: Pts,
    frames: u32,
    stated_seconds: f64,
}

impl Span {
    fn starting(start: Pts) -> Self {
        Self { start, frames: 0, stated_seconds: 0.0 }
    }
}

/// One stream's.
#[derive(Default)]
pub struct Timing {
    span: Option<Span>,
    /// True seconds for each stated one, as last measured. It serves for frames whose end has no timestamp.
    scale: Option<f64>,
    /// The seconds for a frame in the last span, believed or not.
    last_step: f64,
    /// The last frame was cut before the next had begun, so only that one's start tells its end.
    pub was_cut_early: bool,
}

impl Timing {
    /// The duration of the next frame. `stated` is what its headers say, and `end` is the time of the frame after it.
    pub fn measure(&mut self, stated: f64, start: Option<Pts>, end: Option<Pts>) -> f64 {
        let follows_early_cut = std::mem::take(&mut self.was_cut_early);
        match (&self.span, start) {
            (None, _) => self.span = start.map(Span::starting),
            (Some(span), Some(start)) if follows_early_cut && span.frames > 0 => self.close_span(start, stated),
            (Some(_), _) => {}
        }
        if let Some(span) = &mut self.span {
            span.frames = span.frames.saturating_add(1);
            span.stated_seconds += stated;
        }
        if let Some(end) = end {
            self.close_span(end, stated);
        }
        stated * self.scale.unwrap_or(1.0)
    }

    fn close_span(&mut self, end: Pts, stated: f64) {
        let Some(span) = self.span.replace(Span::starting(end)) else { return };
        let seconds = end.since(span.start) as f64 / Pts::TICKS_PER_SECOND;
        let step = seconds / f64::from(span.frames);
        let is_no_surprise = step > 0.0 && step <= 2.0 * self.last_step.max(stated);
        if PLAUSIBLE.contains(&step) || (step > *PLAUSIBLE.end() && step <= LONGEST && is_no_surprise) {
            self.scale = Some(seconds / span.stated_seconds);
        }
        self.last_step = step;
    }

    /// Passes over a frame that could not be read.
    pub fn skip(&mut self, end: Option<Pts>) {
        self.span = end.map(Span::starting);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In milliseconds, for frames that state 40. The times wrap after the first.
    fn durations(times: &[Option<i64>]) -> Vec<i64> {
        let time = |at: usize| Some(Pts(0).plus(90 * (*times.get(at)?)? - 1));
        let mut timing = Timing::default();
        (0..times.len()).map(|at| (1e3 * timing.measure(0.04, time(at), time(at + 1))).round() as i64).collect()
    }

    #[test]
    fn a_frame_lasts_until_the_next_ones_decoding_time() {
        assert_eq!(durations(&[0, 100, 150, 350].map(Some)), [100, 50, 200, 200]);
    }

    #[test]
    fn without_timestamps_the_headers_hold() {
        assert_eq!(durations(&[None; 3]), [40; 3]);
    }

    #[test]
    fn sparse_timestamps_give_the_rate_of_the_frames_between_them() {
        assert_eq!(durations(&[Some(0), None, Some(200), None, None, Some(500)]), [40, 100, 100, 100, 100, 100]);
    }

    #[test]
    fn a_jump_is_no_duration_but_a_steady_slow_rate_is() {
        assert_eq!(durations(&[0, 100, 5000, 5100, 0, 0, 100].map(Some)), [100; 7]);
        assert_eq!(durations(&[0, 2000, 4000, 6000].map(Some)), [40, 2000, 2000, 2000]);
    }
}
