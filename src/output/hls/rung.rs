//! The rungs of the bitrate ladder.

use codecs::Effort;
use containers::Codec;
use transrate::convert::{Recipe, Scale};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rung {
    /// The segment as it came.
    Source,
    High,
    Medium,
    Low,
}

impl Rung {
    pub const ALL: [Self; 4] = [Self::Source, Self::High, Self::Medium, Self::Low];
    pub const LOWER: [Self; 3] = [Self::High, Self::Medium, Self::Low];

    pub fn name(self) -> &'static str {
        ["source", "high", "medium", "low"][self as usize]
    }

    pub fn scale(self) -> Scale {
        if matches!(self, Self::Source | Self::High) { Scale::Full } else { Scale::Half }
    }

    /// Of the source's video rate.
    pub fn share(self) -> f64 {
        [1.0, 0.45, 0.2, 0.08][self as usize]
    }

    pub fn recipe(self, effort: Effort) -> Recipe {
        Recipe { codec: Codec::H264, scale: self.scale(), keeps_field_rate: false, effort }
    }
}
