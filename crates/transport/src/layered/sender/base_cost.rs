//! Measures what a link's base costs: the bytes on a path, headers and repair included, for each byte of base.

use super::repair::{MOST_BLOCK_PIECES, ParityPolicy};

/// The cost is taken over about this long, and believed once the base has filled this time's worth of the rate.
const MEMORY_SECONDS: f64 = 2.0;
const LEAST_MEASURED_SECONDS: f64 = 0.1;
/// The cost of a full piece's headers.
const HEADER_FACTOR: f64 = 1.06;

/// Its sums fade.
#[derive(Default)]
pub struct BaseCost {
    base_bytes: f64,
    wire_bytes: f64,
}

impl BaseCost {
    pub fn fade(&mut self, seconds: f64) {
        let fading = (-seconds / MEMORY_SECONDS).exp();
        self.base_bytes *= fading;
        self.wire_bytes *= fading;
    }

    pub fn note_piece(&mut self, base_bytes: usize, wire_bytes: usize) {
        self.base_bytes += base_bytes as f64;
        self.wire_bytes += wire_bytes as f64;
    }

    pub fn note_repair(&mut self, wire_bytes: usize) {
        self.wire_bytes += wire_bytes as f64;
    }

    /// `rate` is the link's, in bits a second.
    pub fn measured(&self, rate: f64) -> Option<f64> {
        (8.0 * self.base_bytes > LEAST_MEASURED_SECONDS * rate).then(|| self.wire_bytes / self.base_bytes)
    }

    /// From a block that fills half its span.
    pub fn guess(parity_policy: ParityPolicy, datagram_seconds: f64) -> f64 {
        let pieces = (0.5 * parity_policy.span / datagram_seconds).clamp(1.0, MOST_BLOCK_PIECES as f64) as usize;
        HEADER_FACTOR * (1.0 + parity_policy.parities(pieces) as f64 / pieces as f64)
    }
}
