//! Estimates a better vector for a macroblock from one prediction of it, with no search.
//!
//! A prediction that moves by a fraction of a sample changes about in line with its slopes, so its squared error is a
//! bowl over the vector (the method of Lucas and Kanade). One pass over the samples says where the bottom is, and what
//! any vector near it would save.

use super::prices;
use crate::h264::dsp::Slopes;
use crate::h264::macroblock::Vector;

/// The bowl is trusted this many quarter samples out.
const REACH: f32 = 4.0;
/// A slope is taken over this many quarter samples.
const RUN: f32 = 8.0;
/// Added to the bowl's curvature, so that a vector does not slide along an edge.
const STIFFNESS: f32 = 0.3;
/// The bowl promises more than a residual gives back, so a vector's bits count this many times.
const THRIFT: f32 = 1.5;
/// Fewer bits are not worth a prediction.
const LEAST_SAVING: f32 = 0.5;

/// Bits against a move of `x` and `y` quarter samples: `xx·x² + 2·xy·x·y + yy·y² - 2·(x_pull·x + y_pull·y)`.
struct QuadraticCost {
    xx: f32,
    yy: f32,
    xy: f32,
    x_pull: f32,
    y_pull: f32,
}

impl QuadraticCost {
    #[inline(always)]
    fn of(slopes: &Slopes, weights: [f32; 4]) -> Self {
        let weighed = |sums: [i32; 4]| {
            let term = |quarter: usize| weights[quarter] * sums[quarter] as f32;
            (term(0) + term(1)) + (term(2) + term(3))
        };
        Self {
            xx: weighed(slopes.across_squared) / (RUN * RUN),
            yy: weighed(slopes.down_squared) / (RUN * RUN),
            xy: weighed(slopes.across_by_down) / (RUN * RUN),
            x_pull: weighed(slopes.across_by_error) / RUN,
            y_pull: weighed(slopes.down_by_error) / RUN,
        }
    }

    #[inline(always)]
    fn height(&self, step: Vector) -> f32 {
        let x = f32::from(step.x);
        let y = f32::from(step.y);
        x * (self.xx * x + 2.0 * (self.xy * y - self.x_pull)) + y * (self.yy * y - 2.0 * self.y_pull)
    }

    #[inline(always)]
    fn bottom(&self) -> Vector {
        let xx = self.xx + STIFFNESS;
        let yy = self.yy + STIFFNESS;
        let scale = 1.0 / (xx * yy - self.xy * self.xy);
        let nearest = |step: f32| (step.clamp(-REACH, REACH) + REACH + 0.5) as i16 - REACH as i16;
        Vector {
            x: nearest(scale * (yy * self.x_pull - self.xy * self.y_pull)),
            y: nearest(scale * (xx * self.y_pull - self.xy * self.x_pull)),
        }
    }
}

/// The bowl's bottom or `predicted`, which costs least to send, if either promises to beat `start`. The slopes are of
/// that one. `weights` are the bits that a unit of squared error takes in each quarter.
#[inline(always)]
pub fn descend(slopes: &Slopes, weights: [f32; 4], start: Vector, predicted: Vector) -> Option<Vector> {
    let bowl = QuadraticCost::of(slopes, weights);
    let cost = |vector: Vector| {
        let bits = prices::MOTION_DISCOUNT * prices::vector_difference(vector.minus(predicted));
        bowl.height(vector.minus(start)) + THRIFT * bits
    };
    let bottom = start.plus(bowl.bottom());
    let is_near = f32::from(predicted.distance(start)) <= REACH;
    let best = if is_near && cost(predicted) < cost(bottom) { predicted } else { bottom };
    (cost(best) < cost(start) - LEAST_SAVING).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::h264::dsp::{Pixels, kernels};

    /// Seen from so many quarter samples further right and down.
    fn waves(from: Vector) -> Pixels {
        let mut pixels = Pixels::default();
        for (y, row) in (0i16..16).zip(&mut pixels.0) {
            for (x, sample) in (0i16..).zip(row) {
                let wave = |quarters: i16| 50.0 * (f32::from(quarters) / 11.0).sin();
                *sample = (128.5 + wave(4 * x + from.x) + wave(4 * y + from.y)) as u8;
            }
        }
        pixels
    }

    #[test]
    fn one_step_finds_the_motion_and_none_is_taken_from_there() {
        for truth in [Vector { x: 2, y: -1 }, Vector { x: -3, y: 0 }, Vector { x: 1, y: 3 }] {
            let from =
                |start| descend(&(kernels().slopes)(&waves(truth), &waves(start)), [0.1; 4], start, Vector::ZERO);
            assert_eq!(from(Vector::ZERO), Some(truth));
            assert_eq!(from(truth), None);
        }
    }
}
