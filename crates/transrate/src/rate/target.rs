//! What a stream may spend.

use super::forecast::Forecast;
use containers::Bitrate;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// Bits out over bits in, for the whole stream.
    Ratio(f64),
    /// No run of frames exceeds the rate by more than `buffer_bits`. On a live link, bits that a frame leaves are lost.
    Rate {
        rate: Bitrate,
        buffer_bits: f32,
        is_live: bool,
    },
    Step(Quota),
}

/// What a multiplex allows one frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quota {
    pub step: f32,
    /// With more, some frame would miss its decoding time.
    pub most_bits: f32,
    /// There is room for the source's slices, so the step is only for a frame that cannot have them.
    pub prefers_source: bool,
}

impl Target {
    pub fn is_live(self) -> bool {
        matches!(self, Self::Rate { is_live: true, .. } | Self::Step(_))
    }

    pub fn allowance(self, frame: &Forecast) -> f32 {
        match self {
            Self::Ratio(ratio) => ratio as f32 * frame.source_bits,
            Self::Rate { rate, .. } => rate.0 as f32 * frame.seconds,
            Self::Step(quota) => frame.curve.bits_at(quota.step),
        }
    }
}
