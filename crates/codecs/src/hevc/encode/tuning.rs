//! What each effort takes the trouble to try.
//!
//! A node's *coarsening* is its step over the source's. The greater it is, the less the source's choices are worth.

use crate::engine::Effort;

#[derive(Clone, Copy)]
pub struct Tuning {
    /// A coefficient is looked at if its gain could pay for this many bits.
    pub least_level_bits: f32,
    /// An inter block of 8x8 is transformed if its error is worth this many bits. A larger one needs more.
    pub least_block_bits: f32,
    /// It needs so many times that where the source has no levels, and the references are as good as the step asks.
    pub quiet_factor: f32,
    /// What the source only copies is not looked at, unless its references were made at a step that is coarser by more than
    /// so many eighths of an octave.
    pub mending_margin: i16,
    /// The most motions that are predicted for one of the source's units, and for a node that would join several.
    pub unit_trials: usize,
    pub joining_trials: usize,
    /// A dearer motion is tried only if it would win by mending this share of the best one's error.
    pub hope: f32,
    /// A motion that is expected to lose by more than so many times the bits that it saves is not tried.
    pub doubt: f32,
    /// Joining may save this share of the bits of the residuals that it replaces.
    pub transform_gain: f32,
    /// The vectors around the best one are tried, where that would cost more than so many bits.
    pub refining_bits: f32,
    /// From this coarsening, 16x16 samples are one unit, whatever the source has there.
    pub flattening_from: f32,
    /// From the first coarsening, intra blocks and transforms are tried joined. From the second, they are not tried divided.
    pub joining_from: f32,
    pub dividing_until: f32,
    /// An inter transform is tried divided even where the source's is not.
    pub divides_transforms: bool,
    /// From these coarsenings, an intra block tries its probable modes, and its chroma every mode.
    pub probable_modes_from: f32,
    pub chroma_modes_from: f32,
    /// The source is only a proposal, which has no intra modes and was never quantised.
    pub is_proposal: bool,
    /// An intra unit that takes more bits than this is tried divided.
    pub dividing_bits: f32,
    /// The same for an inter unit, whether proposed or the source's.
    pub dividing_inter_bits: f32,
    /// An inter unit that costs more than this for each cell is tried as intra.
    pub intra_bits: f32,
    /// The motion that came second gets its residual coded too, if it promised no more than so many times the winner's cost.
    pub rivalry: f32,
    /// A reference picture gets sample adaptive offsets, from the errors on every so many rows.
    pub sao_row_spacing: Option<usize>,
}

const NEVER: f32 = f32::INFINITY;

impl Tuning {
    /// For pixels that come with no choices of a source's, and with vectors that are only a search's estimates.
    pub fn for_proposal(effort: Effort) -> Self {
        let usual = Self { is_proposal: true, joining_from: 0.0, flattening_from: NEVER, ..Self::of(effort) };
        match effort {
            Effort::Fast => Self { refining_bits: 250.0, dividing_bits: 400.0, ..usual },
            Effort::Balanced => Self { refining_bits: 100.0, dividing_bits: 120.0, ..usual },
            Effort::Best => Self { refining_bits: 30.0, dividing_bits: 50.0, ..usual },
        }
    }

    pub fn of(effort: Effort) -> Self {
        let balanced = Self {
            least_level_bits: 3.0,
            least_block_bits: 14.0,
            quiet_factor: 2.0,
            mending_margin: 1,
            unit_trials: 4,
            joining_trials: 2,
            hope: 0.7,
            doubt: 20.0,
            transform_gain: 0.15,
            refining_bits: NEVER,
            flattening_from: NEVER,
            joining_from: 0.7,
            dividing_until: 1.5,
            divides_transforms: false,
            probable_modes_from: 0.7,
            chroma_modes_from: NEVER,
            is_proposal: false,
            dividing_bits: NEVER,
            dividing_inter_bits: NEVER,
            intra_bits: NEVER,
            rivalry: 0.0,
            sao_row_spacing: Some(3),
        };
        match effort {
            Effort::Fast => Self {
                least_level_bits: 5.0,
                least_block_bits: 40.0,
                quiet_factor: 4.0,
                mending_margin: 6,
                unit_trials: 2,
                joining_trials: 1,
                doubt: 6.0,
                hope: 0.3,
                transform_gain: 0.0,
                flattening_from: 1.2,
                joining_from: 1.5,
                dividing_until: 1.5,
                probable_modes_from: NEVER,
                sao_row_spacing: None,
                ..balanced
            },
            Effort::Balanced => balanced,
            Effort::Best => Self {
                least_level_bits: 2.0,
                least_block_bits: 8.0,
                quiet_factor: 1.0,
                mending_margin: -2,
                unit_trials: 9,
                joining_trials: 6,
                hope: 1.0,
                doubt: NEVER,
                transform_gain: 0.2,
                flattening_from: NEVER,
                joining_from: 0.5,
                dividing_until: NEVER,
                divides_transforms: true,
                dividing_inter_bits: 60.0,
                dividing_bits: 100.0,
                intra_bits: 15.0,
                rivalry: 1.3,
                probable_modes_from: 0.5,
                chroma_modes_from: 0.9,
                sao_row_spacing: Some(1),
                ..balanced
            },
        }
    }
}
