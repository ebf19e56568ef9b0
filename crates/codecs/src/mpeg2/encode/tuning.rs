//! What each effort takes the trouble to try.

use super::cost::Cost;
use crate::engine::Effort;

#[derive(Clone, Copy)]
pub struct Tuning {
    pub trellis: bool,
    /// Other predictions, scales and DCT types than the obvious ones.
    pub explores: bool,
    /// A coefficient is looked at if its gain could pay for this many bits, and a pair of blocks for that many.
    pub least_bits: Cost,
    pub least_pair_bits: Cost,
    /// A residual is requantised with no pixel work only if all of it is worth this many bits.
    pub least_residual_bits: Cost,
    /// What an inter level costs more than the one below it, on the whole.
    pub inter_level_bits: f32,
    /// Once the source's own prediction is known, another is tried if it would win with this many 16ths of its error.
    pub hope: Cost,
    /// In a B picture, a macroblock gets pixel work if a reference's step is at least this many times its own.
    pub mending: f32,
    /// Any other may become a skip if its step is this many times the source's scale.
    pub skipping: f32,
    /// With pixel work, other predictions are tried from a step of this many times the source's scale.
    pub rivalling: f32,
}

impl Tuning {
    pub fn of(effort: Effort) -> Self {
        match effort {
            // In an open loop nothing mends a reference later, so it gives up less.
            Effort::Fast => {
                Self { least_bits: 6, least_residual_bits: 0, inter_level_bits: 1.2, ..Self::of(Effort::Balanced) }
            }
            Effort::Balanced => Self {
                trellis: false,
                explores: false,
                least_bits: 3,
                least_pair_bits: 28,
                least_residual_bits: 25,
                inter_level_bits: 2.0,
                hope: 14,
                mending: 1.0,
                skipping: 1.0,
                rivalling: 2.0,
            },
            Effort::Best => Self {
                trellis: true,
                explores: true,
                least_bits: 2,
                least_pair_bits: 20,
                least_residual_bits: 25,
                inter_level_bits: 2.0,
                hope: 8,
                mending: 0.0,
                skipping: 0.0,
                rivalling: 1.2,
            },
        }
    }
}
