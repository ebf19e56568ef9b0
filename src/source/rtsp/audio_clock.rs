//! Keeps a camera's sound with its picture, in seconds on our clock. No I/O.
//!
//! Sound cannot be stretched as pictures can, so its time moves in steps, and only when it is plainly off.

const WINDOW: f64 = 1.0;
/// How far it may be off by the sender's reports, and by its arrival.
const REPORTED_TOLERANCE: f64 = 0.03;
const ARRIVAL_TOLERANCE: f64 = 0.2;
/// Reports are believed while the arrivals bear them out to within this. A publisher may send one track well ahead.
const CREDIBLE: f64 = 0.6;
const CREDIBLE_OF_PUBLISHER: f64 = 3.0;
/// A step further back than this is a jump, and so is a gap that ends this far ahead of its arrival.
const FALL: f64 = 0.2;
const LEAP: f64 = 1.0;

/// A packet, and what the video says of it.
pub struct Arrival {
    pub stamp: u32,
    pub now: f64,
    /// How long its sound lasts. It cannot have been sent before its end.
    pub seconds: f64,
    pub video_lag: f64,
    /// Its time, by both streams' sender reports.
    pub reported: Option<f64>,
}

#[derive(Clone, Copy)]
struct Last {
    stamp: u32,
    time: f64,
    seconds: f64,
}

pub struct AudioClock {
    clock_rate: f64,
    last: Option<Last>,
    window_began: f64,
    least_lag: f64,
    credible: f64,
}

impl AudioClock {
    pub fn new(clock_rate: u32) -> Self {
        Self { clock_rate: clock_rate.into(), last: None, window_began: 0.0, least_lag: f64::MAX, credible: CREDIBLE }
    }

    pub fn trust_reports(&mut self) {
        self.credible = CREDIBLE_OF_PUBLISHER;
    }

    pub fn rate(&self) -> f64 {
        self.clock_rate
    }

    /// For a clock that has turned out not to be the one that the SDP says.
    pub fn set_rate(&mut self, ticks_per_second: f64) {
        self.clock_rate = ticks_per_second;
    }

    /// The seconds from one stamp to another.
    pub fn between(&self, earlier: u32, later: u32) -> f64 {
        f64::from(later.wrapping_sub(earlier).cast_signed()) / self.clock_rate
    }

    /// The time of the packet's first sample.
    pub fn push(&mut self, packet: &Arrival) -> f64 {
        let began = packet.now - packet.seconds;
        let mut time = match self.last {
            Some(last) => {
                let step = self.between(last.stamp, packet.stamp);
                let is_leap = step > 2.0 * last.seconds && last.time + step > began - packet.video_lag + LEAP;
                let is_jump = step == 0.0 || step < -FALL || is_leap;
                last.time + if is_jump { last.seconds } else { step }
            }
            None => {
                self.window_began = packet.now;
                let by_arrival = began - packet.video_lag;
                packet.reported.filter(|reported| (reported - by_arrival).abs() < self.credible).unwrap_or(by_arrival)
            }
        };
        self.least_lag = self.least_lag.min(began - time);
        if packet.now - self.window_began >= WINDOW {
            let by_arrival = self.least_lag - packet.video_lag;
            let by_reports = packet.reported.map(|reported| reported - time);
            time += match by_reports.filter(|error| (error - by_arrival).abs() < self.credible) {
                Some(error) if error.abs() > REPORTED_TOLERANCE => error,
                None if by_arrival.abs() > ARRIVAL_TOLERANCE => by_arrival,
                _ => 0.0,
            };
            self.window_began = packet.now;
            self.least_lag = f64::MAX;
        }
        self.last = Some(Last { stamp: packet.stamp, time, seconds: packet.seconds });
        time
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How far the last of ten minutes of packets is from its true time. They come 0.15 s later than the video.
    fn error(stamp: impl Fn(u32) -> u32, reported: impl Fn(f64) -> Option<f64>) -> f64 {
        let mut clock = AudioClock::new(8000);
        let mut dice = fastrand::Rng::with_seed(1);
        let errors = (0..30_000).map(|at| {
            let time = f64::from(at) / 50.0;
            let now = time + 0.17 + 0.05 * dice.f64();
            clock.push(&Arrival { stamp: stamp(at), now, seconds: 0.02, video_lag: 0.0, reported: reported(time) })
                - time
        });
        errors.fold(0.0, |_, error| error)
    }

    #[test]
    fn sound_stays_with_the_picture_whatever_its_clock_does_and_false_reports_are_ignored() {
        let clocks: [fn(u32) -> u32; 5] = [|at| 160 * at, |at| 161 * at, |at| 159 * at, |at| 160 * (at % 999), |_| 7];
        for (at, stamp) in clocks.into_iter().enumerate() {
            assert!(error(stamp, Some).abs() < 0.05, "{at}");
            assert!(error(stamp, |_| None).abs() < 0.4, "{at}");
            assert!(error(stamp, |time| Some(time + 3.0)).abs() < 0.4, "{at}");
        }
    }
}
