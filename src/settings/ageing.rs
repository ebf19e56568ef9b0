//! The settings by which old recordings are shrunk.

use super::values::Timeshift;
use super::{Textual, ValueError};
use std::ops::RangeInclusive;
use std::time::Duration;

/// A segment is shrunk with the start of the next one in view, and that must be on the disk by then.
const SOONEST: Duration = Duration::from_secs(10);
/// Under the first no picture is left to speak of, and over the second the loss buys next to no room.
const RATIOS: RangeInclusive<f64> = 0.05..=0.9;

/// None leaves recordings as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ShrinkAfter(pub Option<Duration>);

#[derive(Debug, thiserror::Error)]
pub enum ShrinkAfterError {
    #[error("{0}; or write \"off\"")]
    NotATime(ValueError),
    #[error("{0:?} is too soon; it must be at least {soonest}s, or \"off\"", soonest = SOONEST.as_secs())]
    TooSoon(String),
}

impl Textual for ShrinkAfter {
    type Error = ShrinkAfterError;

    /// Zero is refused, since it could mean never or at once.
    fn read(text: &str) -> Result<Self, ShrinkAfterError> {
        if text.eq_ignore_ascii_case("off") {
            return Ok(Self(None));
        }
        let Timeshift(time) = Timeshift::read(text).map_err(ShrinkAfterError::NotATime)?;
        if time < SOONEST { Err(ShrinkAfterError::TooSoon(text.into())) } else { Ok(Self(Some(time))) }
    }

    fn show(&self) -> String {
        self.0.map_or("off".into(), |time| time.show())
    }
}

/// The share of its size that a recording keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShrinkRatio(pub f64);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a share from {low} to {high}, like 0.25, \"25%\" or \"1/4\"", low = RATIOS.start(), high = RATIOS.end())]
pub struct ShrinkRatioError(String);

impl Default for ShrinkRatio {
    fn default() -> Self {
        Self(0.25)
    }
}

impl Textual for ShrinkRatio {
    type Error = ShrinkRatioError;

    fn read(text: &str) -> Result<Self, ShrinkRatioError> {
        let (part, whole) =
            text.strip_suffix('%').map(|part| (part, "100")).or(text.split_once('/')).unwrap_or((text, "1"));
        let number = |text: &str| text.trim().parse::<f64>().ok();
        let ratio = number(part).zip(number(whole)).map(|(part, whole)| part / whole);
        ratio.filter(|ratio| RATIOS.contains(ratio)).map(Self).ok_or_else(|| ShrinkRatioError(text.into()))
    }

    fn show(&self) -> String {
        self.0.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_ratios_read_as_people_write_them_within_their_ranges() {
        let after = |text| ShrinkAfter::read(text).map(|after| after.0.map(|time| time.as_secs())).ok();
        assert_eq!(["Off", "10s", "2d"].map(after), [Some(None), Some(Some(10)), Some(Some(172_800))]);
        assert_eq!(["9s", "0s", "91d", "soon"].map(after), [None; 4]);
        let ratio = |text| ShrinkRatio::read(text).ok().map(|ratio| ratio.0);
        assert_eq!(["0.25", "25%", "25 %", "1/4", "1 / 4"].map(ratio), [Some(0.25); 5]);
        assert_eq!(["0", "1", "25", "4/1", "0/0", "NaN", "-0.25", ""].map(ratio), [None; 8]);
    }
}
