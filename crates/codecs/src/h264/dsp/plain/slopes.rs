//! The sums behind an estimate of better motion.

use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::Slopes;

/// At the macroblock's edge, a sample stands in for its missing neighbour.
pub fn slopes(source: &Pixels, prediction: &Pixels) -> Slopes {
    let mean = |x: usize, y: usize| (i32::from(source.0[y][x]) + i32::from(prediction.0[y][x]) + 1) >> 1;
    let mut sums = Slopes::default();
    for y in 0..16 {
        for x in 0..16 {
            let error = i32::from(source.0[y][x]) - i32::from(prediction.0[y][x]);
            let across = mean((x + 1).min(15), y) - mean(x.saturating_sub(1), y);
            let down = mean(x, (y + 1).min(15)) - mean(x, y.saturating_sub(1));
            let quarter = y / 8 * 2 + x / 8;
            sums.across_squared[quarter] += across * across;
            sums.down_squared[quarter] += down * down;
            sums.across_by_down[quarter] += across * down;
            sums.across_by_error[quarter] += across * error;
            sums.down_by_error[quarter] += down * error;
        }
    }
    sums
}
