//! Times the frames that a converter puts out, which bear no times, by how much sound went into it.

use crate::pes::Pts;
use std::collections::VecDeque;

/// A converter that holds more frames than this has stopped.
const MOST_HELD_FRAMES: usize = 2000;

/// A frame that went in.
struct InputFrame {
    /// Of sound before it.
    ticks: f64,
    pts: Pts,
}

pub struct Stopwatch {
    inputs: VecDeque<InputFrame>,
    ticks_in: f64,
    ticks_out: f64,
}

impl Stopwatch {
    /// The converter puts out so many ticks of silence before the first sound.
    pub fn new(priming: f64) -> Self {
        Self { inputs: VecDeque::new(), ticks_in: 0.0, ticks_out: -priming }
    }

    /// Returns false if too much has gone in that has not come out.
    pub fn put(&mut self, pts: Pts, ticks: f64) -> bool {
        self.inputs.push_back(InputFrame { ticks: self.ticks_in, pts });
        self.ticks_in += ticks;
        self.inputs.len() <= MOST_HELD_FRAMES
    }

    /// The frames that have gone in, and not come out.
    pub fn held(&self) -> usize {
        self.inputs.len()
    }

    /// The time of the next frame that comes out, which is so long.
    pub fn take(&mut self, ticks: f64) -> Option<Pts> {
        while self.inputs.get(1).is_some_and(|next| next.ticks <= self.ticks_out) {
            self.inputs.pop_front();
        }
        let input = self.inputs.front()?;
        let pts = input.pts.plus((self.ticks_out - input.ticks).round() as i64);
        self.ticks_out += ticks;
        Some(pts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_follow_a_source_whose_clock_drifts_and_jumps_for_an_hour() {
        let source_time =
            |ticks: f64| Pts(0).plus((1.0002 * ticks) as i64 - if ticks >= 2880e4 { 9_000_000 } else { 0 });
        let mut stopwatch = Stopwatch::new(1920.0);
        let mut taken = -1920.0;
        for frame in 0..112_500 {
            let ticks = 2880.0 * f64::from(frame);
            assert!(stopwatch.put(source_time(ticks), 2880.0));
            while taken + 9000.0 < ticks {
                assert!(stopwatch.take(1920.0).unwrap().since(source_time(taken)).abs() <= 2, "{taken}");
                taken += 1920.0;
            }
        }
    }
}
