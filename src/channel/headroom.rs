//! Whether this machine can recode a channel in time. It goes by the engine's estimates, corrected by what work took.

use parking_lot::Mutex;
use transrate::live::ENCODING_OVER_DECODING;

/// The share of real time that one rendition may take on one worker, and on two, where one decodes while the other encodes.
const LIMIT_ALONE: f64 = 0.85;
const LIMIT_PIPELINED: f64 = 1.3;
/// From this share of the limit, time is short.
const SHORT: f64 = 0.75;
/// A level is left once the load is this share of what led to it.
const EASING: f64 = 0.8;
/// The estimates count for as much as this many seconds of measured work.
const PRIOR_SECONDS: f64 = 0.2;
/// Measurements fade over this many seconds of the stream, so a channel that sheds by them is tried again.
const MEMORY_SECONDS: f64 = 30.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Time {
    #[default]
    Ample,
    /// Only the fast effort keeps up.
    Short,
    /// Pictures are shed.
    Lacking,
}

#[derive(Default)]
pub struct Headroom(Mutex<State>);

#[derive(Default)]
struct State {
    /// Fading sums, in seconds of a core.
    expected: f64,
    taken: f64,
    time: Time,
}

impl State {
    fn slowness(&self) -> f64 {
        (self.taken + PRIOR_SECONDS) / (self.expected + PRIOR_SECONDS)
    }
}

impl Headroom {
    pub fn time(&self) -> Time {
        self.0.lock().time
    }

    /// What work of this estimate takes here.
    pub fn seconds_for(&self, expected: f64) -> f64 {
        expected * self.0.lock().slowness()
    }

    pub fn note_work(&self, expected: f64, taken: f64) {
        let state = &mut *self.0.lock();
        state.expected += expected;
        state.taken += taken;
    }

    /// Notes so many seconds of a stream whose decoding is estimated at this share of a core.
    pub fn advance(&self, seconds: f64, decoding: f64, workers: usize) {
        let state = &mut *self.0.lock();
        let fading = (-seconds / MEMORY_SECONDS).exp();
        state.expected *= fading;
        state.taken *= fading;
        let limit = if workers > 1 { LIMIT_PIPELINED } else { LIMIT_ALONE };
        let load = decoding * (1.0 + ENCODING_OVER_DECODING) * state.slowness() / limit;
        let is_past = |time: Time, share: f64| load > share * if state.time >= time { EASING } else { 1.0 };
        state.time = if is_past(Time::Lacking, 1.0) {
            Time::Lacking
        } else if is_past(Time::Short, SHORT) {
            Time::Short
        } else {
            Time::Ample
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_too_heavy_by_its_headers_is_never_tried_and_one_worker_manages_less() {
        let time = |decoding, workers| {
            let headroom = Headroom::default();
            headroom.advance(0.04, decoding, workers);
            headroom.time()
        };
        assert_eq!(
            [time(0.05, 1), time(0.45, 2), time(0.45, 1), time(0.9, 64)],
            [Time::Ample, Time::Short, Time::Lacking, Time::Lacking]
        );
    }

    #[test]
    fn a_slow_machine_sheds_and_seldom_tries_again() {
        let headroom = Headroom::default();
        let mut recoded = 0;
        for _ in 0..25 * 600 {
            headroom.advance(0.04, 0.25, 2);
            if headroom.time() != Time::Lacking {
                headroom.note_work(0.024, 5.0 * 0.024);
                recoded += 1;
            }
        }
        assert!((4..150).contains(&recoded), "{recoded}");
    }
}
