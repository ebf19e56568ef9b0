//! How much a stream counts in a budget.

use std::fmt;
use std::ops::{Mul, RangeInclusive};
use std::str::FromStr;

/// At either end the step is ten times another stream's, or a tenth of it.
const RANGE: RangeInclusive<f32> = 0.01..=100.0;

/// The price of a stream's squared error. A weight of 4 halves its quantiser step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weight(f32);

impl Weight {
    pub const USUAL: Self = Self(1.0);

    pub fn value(self) -> f32 {
        self.0
    }

    /// The step of a stream of this weight, where one of the usual weight has `common_step`.
    pub(super) fn step(self, common_step: f32) -> f32 {
        common_step / self.0.sqrt()
    }
}

impl Default for Weight {
    fn default() -> Self {
        Self::USUAL
    }
}

impl Mul for Weight {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a weight is a number from {} to {}", RANGE.start(), RANGE.end())]
pub struct WeightError;

impl FromStr for Weight {
    type Err = WeightError;

    fn from_str(text: &str) -> Result<Self, WeightError> {
        text.trim().parse().ok().filter(|weight| RANGE.contains(weight)).map(Self).ok_or(WeightError)
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(out)
    }
}
