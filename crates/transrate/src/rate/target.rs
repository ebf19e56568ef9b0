//! What a stream may spend.

use super::forecast::Forecast;
use containers::Bitrate;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// Bits out over bits in, for the whole stream.
    Ratio(f64),
    /// No run of frames exceeds the rate by more than `buffer_bits`. On a live link, bits that a frame leaves are lost.
    Rate { rate: Bitrate, buffer_bits: f32, is_live: bool },
}

impl Target {
    pub fn is_live(self) -> bool {
        matches!(self, Self::Rate { is_live: true, .. })
    }

    pub fn allowance(self, frame: &Forecast) -> f32 {
        match self {
            Self::Ratio(ratio) => ratio as f32 * frame.source_bits,
            Self::Rate { rate, .. } => rate.0 as f32 * frame.seconds,
        }
    }
}
