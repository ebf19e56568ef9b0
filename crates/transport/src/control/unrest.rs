//! Notices a link whose capacity keeps changing, as a mobile one's does. A single step is no unrest.

use std::ops::Range;

/// A change is by this factor or more.
const CHANGE: f64 = 1.25;
/// Two changes this many seconds apart show unrest. Closer ones are a single step, measured as it settles.
const SPACING: Range<f64> = 1.5..5.0;
/// It then holds for so many seconds.
const HOLD: f64 = 2.5;

#[derive(Default)]
pub struct Unrest {
    /// After the last change.
    capacity: f64,
    changed_at: Option<f64>,
    until: f64,
}

impl Unrest {
    pub fn watch(&mut self, now: f64, capacity: f64) {
        if capacity.max(self.capacity) < CHANGE * capacity.min(self.capacity) {
            return;
        }
        if self.changed_at.is_some_and(|last| SPACING.contains(&(now - last))) {
            self.until = now + HOLD;
        }
        self.capacity = capacity;
        self.changed_at = Some(now);
    }

    pub fn holds(&self, now: f64) -> bool {
        now < self.until
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_changes_every_two_seconds_is_restless_and_one_step_is_not() {
        let restless_seconds = |capacity: fn(u32) -> f64| {
            let mut unrest = Unrest::default();
            let mut seconds = 0;
            for second in 0..20 {
                unrest.watch(second.into(), capacity(second));
                seconds += u32::from(unrest.holds(second.into()));
            }
            seconds
        };
        assert_eq!(restless_seconds(|second| if second < 10 { 4e6 } else { 2e6 }), 0);
        assert_eq!(restless_seconds(|second| if second / 2 % 2 == 0 { 4e6 } else { 2e6 }), 18);
    }
}
