//! What each effort takes the trouble to try.
//!
//! A macroblock's *coarsening* is its step over the source's. The greater it is, the less the source's choices are worth.

use crate::engine::Effort;

#[derive(Clone, Copy)]
pub struct Tuning {
    /// A coefficient is looked at if its gain could pay for this many bits, and a quarter if its error is worth that many.
    pub least_bits: f32,
    pub least_quarter_bits: f32,
    /// A macroblock that the source only copies is not looked at, unless its references were made at a step that is
    /// coarser by more than so many eighths of an octave.
    pub mending_margin: i16,
    /// A skip is not tried against other motion whose residual took this many bits, times the square of the coarsening.
    pub hopeless_bits: f32,
    /// Another prediction is tried only if it would win by mending this share of the best one's error.
    pub hope: f32,
    /// How many of a divided macroblock's vectors are tried for all of it, and from what coarsening.
    pub merges: usize,
    pub merging_from: f32,
    /// From this coarsening, the vectors around the best one are tried.
    pub refining_from: f32,
    /// That is only where the best one would cost more than so many bits.
    pub refining_bits: f32,
    /// In place of those vectors, the one that the error's slopes point to is tried. Only for P pictures.
    pub descends: bool,
    /// An intra block takes the mode that predicts best, and no other is coded to compare.
    pub trusts_prediction: bool,
    /// Every likely prediction gets its residual coded, with both transforms.
    pub codes_rivals: bool,
    /// From these coarsenings, intra blocks try the predicted mode, every mode, and other sizes.
    pub predicted_mode_from: f32,
    pub all_modes_from: f32,
    pub resizing_from: f32,
    /// From this coarsening, an intra macroblock's chroma is coded in every mode.
    pub chroma_modes_from: f32,
}

impl Tuning {
    /// For pixels that come with no choices of a source's.
    pub fn for_authoring(effort: Effort) -> Self {
        let usual = Self { refining_from: 0.0, all_modes_from: 0.0, ..Self::of(effort) };
        let quick = Self {
            descends: true,
            trusts_prediction: true,
            resizing_from: 12.0,
            chroma_modes_from: f32::INFINITY,
            ..usual
        };
        match effort {
            Effort::Fast => Self { refining_bits: 250.0, ..quick },
            Effort::Balanced => Self { refining_bits: 120.0, ..quick },
            Effort::Best => usual,
        }
    }

    /// For a key picture that becomes a P picture. Its vectors are only a search's estimates.
    pub fn for_continuation(effort: Effort) -> Self {
        Self { refining_from: 0.0, descends: true, ..Self::of(effort) }
    }

    pub fn of(effort: Effort) -> Self {
        const NEVER: f32 = f32::INFINITY;
        let balanced = Self {
            least_bits: 2.0,
            least_quarter_bits: 14.0,
            mending_margin: 1,
            hopeless_bits: 60.0,
            hope: 0.7,
            merges: 1,
            merging_from: 0.8,
            refining_from: 2.0,
            refining_bits: 30.0,
            descends: false,
            trusts_prediction: false,
            codes_rivals: false,
            predicted_mode_from: 0.6,
            all_modes_from: 1.3,
            resizing_from: 1.0,
            chroma_modes_from: 1.5,
        };
        match effort {
            Effort::Fast => Self {
                least_bits: 5.5,
                least_quarter_bits: 80.0,
                mending_margin: 6,
                hopeless_bits: 12.0,
                hope: 0.45,
                merges: 0,
                refining_from: NEVER,
                predicted_mode_from: NEVER,
                all_modes_from: NEVER,
                resizing_from: 2.5,
                chroma_modes_from: NEVER,
                ..balanced
            },
            Effort::Balanced => balanced,
            Effort::Best => Self {
                least_bits: 1.5,
                least_quarter_bits: 10.0,
                mending_margin: -2,
                hopeless_bits: NEVER,
                hope: 1.0,
                merges: 4,
                merging_from: 0.5,
                refining_from: 0.8,
                codes_rivals: true,
                all_modes_from: 0.9,
                resizing_from: 0.6,
                chroma_modes_from: 0.9,
                ..balanced
            },
        }
    }
}
