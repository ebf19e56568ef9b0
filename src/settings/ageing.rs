//! The settings by which old recordings are shrunk.

use super::values::Timeshift;
use super::{Settings, Textual, ValueError};
use std::num::ParseFloatError;
use std::time::Duration;

/// None leaves recordings as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ShrinkAfter(pub Option<Duration>);

impl Textual for ShrinkAfter {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let Timeshift(time) = Timeshift::read(text)?;
        Ok(Self(Some(time).filter(|time| !time.is_zero())))
    }

    fn show(&self) -> String {
        self.0.map_or("off".into(), |time| time.show())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShrinkRatio(pub f64);

impl Default for ShrinkRatio {
    fn default() -> Self {
        Self(0.25)
    }
}

impl Textual for ShrinkRatio {
    type Error = ParseFloatError;

    fn read(text: &str) -> Result<Self, ParseFloatError> {
        text.parse().map(Self)
    }

    fn show(&self) -> String {
        self.0.to_string()
    }
}

impl Settings {
    pub(super) fn ageing_warnings(&self) -> Vec<String> {
        let is_idle = self.shrink_after.0.0.is_some() && self.store.is_none();
        is_idle.then(|| "shrink_after is set, but store is not".into()).into_iter().collect()
    }
}
