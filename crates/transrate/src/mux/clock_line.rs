//! A programme's system time clock, as a straight line over the multiplex's time.

use containers::Pts;
use containers::edit::PCR_TICKS_PER_STAMP_TICK;

const PCR_TICKS_PER_SECOND: f64 = Pts::TICKS_PER_SECOND * PCR_TICKS_PER_STAMP_TICK as f64;
const PCR_PERIOD_TICKS: i64 = (PCR_TICKS_PER_STAMP_TICK as i64) << 33;

#[derive(Clone, Copy, Debug)]
pub struct ClockLine {
    at: f64,
    /// What it reads then, in ticks of 27 MHz.
    reading: f64,
    /// Its seconds for each of the multiplex's.
    speed: f64,
}

impl ClockLine {
    pub fn through(at: f64, stamp: Pts) -> Self {
        Self { at, reading: (stamp.0 * PCR_TICKS_PER_STAMP_TICK) as f64, speed: 1.0 }
    }

    fn reading_at(self, time: f64) -> f64 {
        self.reading + (time - self.at) * self.speed * PCR_TICKS_PER_SECOND
    }

    /// It goes on from its reading at that time.
    pub fn with_speed(self, from: f64, speed: f64) -> Self {
        Self { at: from, reading: self.reading_at(from).rem_euclid(PCR_PERIOD_TICKS as f64), speed }
    }

    pub fn speed(self) -> f64 {
        self.speed
    }

    /// In ticks of 27 MHz.
    pub fn pcr_at(self, time: f64) -> u64 {
        (self.reading_at(time).round() as i64).rem_euclid(PCR_PERIOD_TICKS) as u64
    }

    pub fn stamp_at(self, time: f64) -> Pts {
        Pts(self.pcr_at(time) / PCR_TICKS_PER_STAMP_TICK)
    }

    /// When it reads that. It does so once a day, and this is the time nearest to `near`.
    pub fn time_of(self, stamp: Pts, near: f64) -> f64 {
        near + seconds_between(self.stamp_at(near), stamp) / self.speed
    }
}

pub fn seconds_between(earlier: Pts, later: Pts) -> f64 {
    later.since(earlier) as f64 / Pts::TICKS_PER_SECOND
}
