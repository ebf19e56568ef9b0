//! What each effort takes the trouble to try.

use crate::video::Effort;

pub fn knob(name: &str, default: f32) -> f32 {
    std::env::var(name).ok().and_then(|text| text.parse().ok()).unwrap_or(default)
}

#[derive(Clone, Copy)]
pub struct Tuning {
    pub k: [f32; 24],
    /// A coefficient is looked at if its gain could pay for this many bits, and a quarter's error for that many.
    pub least_bits: f32,
    pub least_quarter_bits: f32,
    /// Another prediction is tried only if it would win by mending this share of the best one's error.
    pub hope: f32,
    /// How many of a divided macroblock's vectors are tried for all of it.
    pub merges: usize,
    /// Every likely prediction gets its residual coded, with both transforms, and vectors are refined.
    pub explores: bool,
    /// Intra blocks try every mode where the step is this many times the source's, and the predicted mode from that.
    pub all_modes_from: f32,
    pub predicted_mode_from: f32,
    /// Other sizes of intra blocks are tried from a step of this many times the source's.
    pub resizing_from: f32,
}

impl Tuning {
    pub fn of(effort: Effort) -> Self {
        const K: [f32; 24] = [
            1.25, 1.25, 3.0, 3.0, 2.0, 1.0, 100.0, 1.0, 1.0, 1.0, 1.8, 1.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
            0.0, 0.0, 0.0, 0.0,
        ];
        let balanced = Self {
            k: std::array::from_fn(|at| knob(&format!("K{at}"), K[at])),
            least_bits: knob("LB", 3.0),
            least_quarter_bits: knob("LQB", 20.0),
            hope: knob("HOPE", 0.7),
            merges: knob("MERGES", 1.0) as usize,
            explores: knob("EXP", 0.0) > 0.0,
            all_modes_from: knob("AM", 1000.0),
            predicted_mode_from: knob("PM", 0.5),
            resizing_from: knob("RS", 1.0),
        };
        match effort {
            Effort::Fast => Self { merges: 0, predicted_mode_from: 1000.0, resizing_from: 3.0, ..balanced },
            Effort::Balanced => balanced,
            Effort::Best => Self {
                merges: 4,
                explores: true,
                all_modes_from: knob("AM", 0.5),
                hope: 1.0,
                resizing_from: knob("RS", 0.5),
                ..balanced
            },
        }
    }
}
