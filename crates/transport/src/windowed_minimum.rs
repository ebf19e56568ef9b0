//! The least of the recent values, for delays whose floor moves as clocks drift and routes change.

/// Of the values of the last one or two spans. Times are in seconds.
pub struct WindowedMinimum {
    span: f64,
    current: f64,
    previous: f64,
    since: f64,
}

impl Default for WindowedMinimum {
    /// A minute is long enough to see an empty queue.
    fn default() -> Self {
        Self::new(60.0)
    }
}

impl WindowedMinimum {
    pub fn new(span: f64) -> Self {
        Self { span, current: f64::INFINITY, previous: f64::INFINITY, since: 0.0 }
    }

    pub fn note(&mut self, now: f64, value: f64) {
        if now - self.since > self.span {
            *self = Self { span: self.span, current: value, previous: self.current, since: now };
        }
        self.current = self.current.min(value);
    }

    /// Infinite until there is a value.
    pub fn get(&self) -> f64 {
        self.current.min(self.previous)
    }
}
