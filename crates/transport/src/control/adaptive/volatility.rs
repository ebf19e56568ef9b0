//! Notices a link whose capacity keeps changing, as a mobile one's does. A single step does not make it volatile.

use std::ops::Range;

/// A change is by this factor or more.
const CHANGE_FACTOR: f64 = 1.25;
/// Two changes this many seconds apart show volatility. Closer ones are a single step, measured as it settles.
const SPACING_SECONDS: Range<f64> = 1.5..5.0;
/// The link then counts as volatile for this long.
const HOLD_SECONDS: f64 = 2.5;

#[derive(Default)]
pub struct Volatility {
    /// After the last change.
    capacity: f64,
    changed_at: Option<f64>,
    volatile_until: f64,
}

impl Volatility {
    pub fn update(&mut self, now: f64, capacity: f64) {
        if capacity.max(self.capacity) < CHANGE_FACTOR * capacity.min(self.capacity) {
            return;
        }
        if self.changed_at.is_some_and(|last| SPACING_SECONDS.contains(&(now - last))) {
            self.volatile_until = now + HOLD_SECONDS;
        }
        self.capacity = capacity;
        self.changed_at = Some(now);
    }

    pub fn is_volatile(&self, now: f64) -> bool {
        now < self.volatile_until
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_changes_every_two_seconds_is_volatile_and_one_step_is_not() {
        let volatile_seconds = |capacity: fn(u32) -> f64| {
            let mut volatility = Volatility::default();
            let mut seconds = 0;
            for second in 0..20 {
                volatility.update(second.into(), capacity(second));
                seconds += u32::from(volatility.is_volatile(second.into()));
            }
            seconds
        };
        assert_eq!(volatile_seconds(|second| if second < 10 { 4e6 } else { 2e6 }), 0);
        assert_eq!(volatile_seconds(|second| if second / 2 % 2 == 0 { 4e6 } else { 2e6 }), 18);
    }
}
