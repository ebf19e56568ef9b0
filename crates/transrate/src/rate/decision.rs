//! What is to be done with one frame.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    Untouched,
    /// Only its stuffing goes.
    Trimmed,
    Recoded,
    Repeated,
}

#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub treatment: Treatment,
    /// The step of a macroblock that nothing predicts from.
    pub step: f32,
    pub expected_bits: f32,
    /// What the buffer has room for.
    pub most_bits: f32,
    /// Past this, the forecast was so far out that the frames after it would suffer. Mending a reference can do that.
    pub bearable_bits: f32,
    /// Under this, it would leave more bits unused than the frames after it can take up.
    pub least_bits: f32,
}

impl Decision {
    /// Below this step, bits go on mending errors that nobody can see.
    pub const FINEST: f32 = 1.5;
    pub const COARSEST: f32 = 700.0;

    pub fn untouched(bytes: usize) -> Self {
        Self {
            treatment: Treatment::Untouched,
            step: 0.0,
            expected_bits: 8.0 * bytes as f32,
            most_bits: f32::INFINITY,
            bearable_bits: f32::INFINITY,
            least_bits: 0.0,
        }
    }

    /// For a frame that could have passed, but is recoded to conceal its damage: any size will do.
    pub fn concealing(self) -> Self {
        Self {
            treatment: Treatment::Recoded,
            step: self.step.max(Self::FINEST),
            expected_bits: self.expected_bits,
            most_bits: f32::INFINITY,
            bearable_bits: f32::INFINITY,
            least_bits: 0.0,
        }
    }
}
