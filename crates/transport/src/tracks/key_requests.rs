//! Tells a receiver's need for a key picture from a habit. Gateways ask every few seconds, for the sake of their own viewers.

/// Two gaps between requests that differ by less than this share come from a timer.
const TIMER_TOLERANCE: f64 = 0.15;
/// In seconds. A browser that is waiting for one repeats its request sooner than any habit.
const SHORTEST_HABIT: f64 = 0.5;

/// In rising order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// The source's next key picture will do.
    Routine,
    /// The receiver can show nothing until it has one.
    Urgent,
}

#[derive(Default)]
pub struct KeyRequests {
    last_at: Option<f64>,
    last_gap: Option<f64>,
    /// Since the last request.
    has_lost_packets: bool,
}

impl KeyRequests {
    pub fn note_loss(&mut self) {
        self.has_lost_packets = true;
    }

    pub fn judge(&mut self, now: f64) -> Urgency {
        let gap = self.last_at.map(|last| now - last);
        let is_on_time = |(gap, last): (f64, f64)| gap >= SHORTEST_HABIT && (gap - last).abs() < TIMER_TOLERANCE * last;
        let is_habit = !self.has_lost_packets && gap.zip(self.last_gap).is_some_and(is_on_time);
        *self = Self { last_at: Some(now), last_gap: gap, has_lost_packets: false };
        if is_habit { Urgency::Routine } else { Urgency::Urgent }
    }
}

#[cfg(test)]
mod tests {
    use super::Urgency::{Routine, Urgent};
    use super::*;

    #[test]
    fn requests_by_a_timer_are_routine_until_something_is_lost_or_one_comes_out_of_turn() {
        let mut requests = KeyRequests::default();
        assert_eq!([2.0, 4.0, 6.1, 8.0].map(|now| requests.judge(now)), [Urgent, Urgent, Routine, Routine]);
        requests.note_loss();
        assert_eq!([10.0, 12.0, 12.7].map(|now| requests.judge(now)), [Urgent, Routine, Urgent]);
        assert_eq!([12.9, 13.1, 13.3].map(|now| requests.judge(now)), [Urgent; 3]);
    }
}
