//! Tells a damaged timestamp from a real gap. A stream's packets leave in their order, so one that seemed to be due seconds
//! from now would hold up all that follow it until they were late.

/// A timestamp is in doubt if it is so many seconds later than expected, and so many ahead of its packet.
const LEAP_SECONDS: f64 = 1.0;
const LONGEST_LEAD_SECONDS: f64 = 1.5;

#[derive(Default)]
pub struct LeapFilter {
    was_doubted: bool,
}

impl LeapFilter {
    /// Whether to go by the `stated` time of a packet whose own is `now`. A leap is believed once a second timestamp agrees.
    pub fn believes(&mut self, stated: f64, expected: Option<f64>, now: f64) -> bool {
        let is_leap =
            expected.is_some_and(|expected| stated > expected + LEAP_SECONDS) && stated > now + LONGEST_LEAD_SECONDS;
        self.was_doubted = is_leap && !self.was_doubted;
        !self.was_doubted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_leap_is_doubted_but_neither_a_second_nor_one_that_its_packet_shares() {
        let mut filter = LeapFilter::default();
        assert!(!filter.believes(13.4, Some(10.5), 10.0));
        assert!(filter.believes(13.5, Some(10.6), 10.1));
        assert!(filter.believes(23.5, Some(13.6), 23.0));
    }
}
