//! How far a track has come. Its sequence numbers and timestamps go on from there after a pause.

/// The last frame before a pause is taken to last so many seconds. Opus has the longest, of 120 ms.
const LAST_FRAME_SECONDS: f64 = 0.2;

pub struct Progress {
    pub next_sequence_number: u16,
    /// Of the frame that is shown last.
    latest_timestamp: Option<u32>,
}

impl Progress {
    pub fn new(first_sequence_number: u16) -> Self {
        Self { next_sequence_number: first_sequence_number, latest_timestamp: None }
    }

    pub fn count_packet(&mut self, timestamp: u32) {
        self.next_sequence_number = self.next_sequence_number.wrapping_add(1);
        if self.latest_timestamp.is_none_or(|latest| timestamp.wrapping_sub(latest) as i32 > 0) {
            self.latest_timestamp = Some(timestamp);
        }
    }

    /// By how many seconds a timestamp must be advanced to come after all that was sent.
    pub fn overlap_seconds(&self, timestamp: u32, clock_rate: u32) -> f64 {
        let Some(latest) = self.latest_timestamp else { return 0.0 };
        let ticks = latest.wrapping_sub(timestamp) as i32;
        (f64::from(ticks) / f64::from(clock_rate) + LAST_FRAME_SECONDS).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlap_is_with_the_frame_that_is_shown_last_across_the_wrap() {
        let mut progress = Progress::new(u16::MAX);
        assert_eq!(progress.overlap_seconds(0, 1000), 0.0);
        for timestamp in [u32::MAX - 999, 1000, 500] {
            progress.count_packet(timestamp);
        }
        assert_eq!(progress.next_sequence_number, 2);
        let overlaps = [u32::MAX - 999, 1000, 5000].map(|timestamp| progress.overlap_seconds(timestamp, 1000));
        assert_eq!(overlaps, [2.0 + LAST_FRAME_SECONDS, LAST_FRAME_SECONDS, 0.0]);
    }
}
