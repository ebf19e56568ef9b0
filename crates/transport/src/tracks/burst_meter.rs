//! Measures how fast a link delivers packets that were sent one right after another, as those of a picture are.

use containers::Bitrate;

/// What was measured fades over so many seconds of bursts, so that a fall shows at once, and over so many bytes, so that
/// a rise shows too.
const MEMORY_SECONDS: f64 = 0.06;
const MEMORY_BYTES: f64 = 200e3;
/// An unknown link is taken to be as if it had delivered 12 kB at 20 Mbit/s.
const FIRST_BYTES: f64 = 12e3;
const FIRST_SECONDS: f64 = 8.0 * FIRST_BYTES / 20e6;
/// No picture is worth sending faster.
const HIGHEST: Bitrate = Bitrate(100e6);

/// Fading sums.
pub struct BurstMeter {
    bytes: f64,
    seconds: f64,
}

impl Default for BurstMeter {
    fn default() -> Self {
        Self { bytes: FIRST_BYTES, seconds: FIRST_SECONDS }
    }
}

impl BurstMeter {
    /// A packet arrived so long after the one before it.
    pub fn note(&mut self, bytes: usize, gap_seconds: f64) {
        // A pause of the link is no rate.
        let gap_seconds = gap_seconds.clamp(0.0, MEMORY_SECONDS);
        let kept = (-gap_seconds / MEMORY_SECONDS - bytes as f64 / MEMORY_BYTES).exp();
        self.bytes = kept * self.bytes + bytes as f64;
        self.seconds = kept * self.seconds + gap_seconds;
    }

    pub fn rate(&self) -> Bitrate {
        Bitrate((8.0 * self.bytes / self.seconds).min(HIGHEST.0))
    }
}
