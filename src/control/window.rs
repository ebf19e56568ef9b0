//! How much of a large untouched picture may be on its way at once.
//!
//! What a transport has been given cannot be taken back. If the link falls under a key picture, all of it must still go
//! through before anything smaller can. So it is handed over bit by bit, and its rest can be recoded.

use crate::units::Bitrate;

/// The window holds so many seconds of the stream, and enough more to fill a link of so many times its rate.
const QUEUED_SECONDS: f64 = 0.08;
const FILLED_RATES: f64 = 2.5;
/// A smaller window would wait for a receiver's delayed acknowledgements.
const LEAST_BYTES: usize = 16 << 10;
/// A picture that is not so many windows long goes at once: little of it could be held back.
const LEAST_WINDOWS: f64 = 2.0;
/// A rest that the link takes within so many seconds is not worth recoding.
const BEARABLE_SECONDS: f64 = 0.4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    bytes: usize,
}

impl Window {
    /// None if a picture of that size is to go at once. `round_trip` is in seconds.
    pub fn for_picture(picture_bytes: usize, source: Bitrate, round_trip: f64) -> Option<Self> {
        let bytes = (source.0 / 8.0 * (QUEUED_SECONDS + FILLED_RATES * round_trip)).max(LEAST_BYTES as f64);
        (picture_bytes as f64 > LEAST_WINDOWS * bytes).then_some(Self { bytes: bytes as usize })
    }

    /// The bytes that may be handed over now.
    pub fn room(self, undelivered: usize) -> usize {
        self.bytes.saturating_sub(undelivered)
    }

    pub fn is_worth_cutting(rest_bytes: usize, link: Bitrate) -> bool {
        8.0 * rest_bytes as f64 > BEARABLE_SECONDS * link.0
    }
}
