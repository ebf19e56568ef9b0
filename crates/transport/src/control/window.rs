//! How much of a large picture may be on its way at once.
//!
//! What a transport has been given cannot be taken back. If the link falls under a key picture, all of it must still go
//! through before anything smaller can, and what overflows the bottleneck's queue holds up the rest until it is sent again.
//! So it is handed over bit by bit, and the rest of an untouched one can still be recoded.

use containers::Bitrate;

/// The window holds so many seconds of the source's rate or of a narrow link's, beyond what the path itself holds.
const SOURCE_SECONDS: f64 = 0.06;
const LINK_SECONDS: f64 = 0.12;
/// It is enough to fill a path of so many times that rate, and to keep so many times that rate through others' queue.
const FILLED_RATES: f64 = 2.5;
const QUEUED_RATES: f64 = 1.3;
/// A smaller window would wait for a receiver's delayed acknowledgements.
const LEAST_BYTES: f64 = 16e3;
/// A picture that is not so many windows long goes at once: little of it could be held back.
const LEAST_WINDOWS: f64 = 1.3;
/// A rest that the link takes within so many seconds is not worth recoding.
const BEARABLE_SECONDS: f64 = 0.4;

#[derive(Clone, Copy, Debug)]
pub struct Window {
    bytes: f64,
}

impl Window {
    fn holding(rate: Bitrate, seconds: f64, round_trip: f64, queue: f64) -> Self {
        Self { bytes: (rate.0 / 8.0 * (seconds + FILLED_RATES * round_trip + QUEUED_RATES * queue)).max(LEAST_BYTES) }
    }

    /// For a link that keeps up with the source. Times are in seconds.
    pub(super) fn for_source(source: Bitrate, round_trip: f64, queue: f64) -> Self {
        Self::holding(source, SOURCE_SECONDS, round_trip, queue)
    }

    pub(super) fn for_link(capacity: Bitrate, round_trip: f64, queue: f64) -> Self {
        Self::holding(capacity, LINK_SECONDS, round_trip, queue)
    }

    pub fn holds_back(self, picture_bytes: usize) -> bool {
        picture_bytes as f64 > LEAST_WINDOWS * self.bytes
    }

    /// The bytes that may be handed over now.
    pub fn room(self, undelivered: usize) -> usize {
        (self.bytes as usize).saturating_sub(undelivered)
    }

    pub fn is_worth_cutting(rest_bytes: usize, link: Bitrate) -> bool {
        8.0 * rest_bytes as f64 > BEARABLE_SECONDS * link.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: Bitrate = Bitrate(8e6);

    #[test]
    fn a_key_picture_is_held_back_on_a_short_path_and_goes_at_once_on_a_long_one() {
        let key_picture_bytes = 150_000;
        assert!(Window::for_source(SOURCE, 0.002, 0.0).holds_back(key_picture_bytes));
        assert!(!Window::for_source(SOURCE, 0.1, 0.0).holds_back(key_picture_bytes));
    }

    #[test]
    fn the_window_never_keeps_a_path_from_carrying_the_source() {
        for round_trip in [0.001, 0.02, 0.25] {
            for queue in [0.0, 0.2, 1.0] {
                let carried = 8.0 * Window::for_source(SOURCE, round_trip, queue).room(0) as f64 / (round_trip + queue);
                assert!(carried > 1.2 * SOURCE.0, "{carried} at {round_trip} s and {queue} s");
            }
        }
    }

    #[test]
    fn bytes_on_their_way_take_up_the_room() {
        let window = Window::for_link(Bitrate(100e3), 0.01, 0.0);
        assert_eq!([0, 6_000, 50_000].map(|undelivered| window.room(undelivered)), [16_000, 10_000, 0]);
    }
}
