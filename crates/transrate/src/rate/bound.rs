//! The error past which a block counts as ruined. A mean error hides one such block among many good ones, but a viewer sees
//! it at once: as a trail behind what moves, or as a face that is gone.

use super::target::Target;

/// The bound at this step, in grey levels, and the power of the step that it goes with.
const NOMINAL_STEP: f32 = 50.0;
const NOMINAL_BOUND: f32 = 10.0;
const POWER: f32 = 0.7;
/// In noisy video most blocks would be past that, so the bound is at least this many times the usual error.
const OVER_USUAL: f32 = 2.2;
/// A file's importance is known and not guessed, so fewer blocks are ruined by mistake.
const FILE_LENIENCE: f32 = 1.5;

/// Both errors are root mean squares. `step` is that of a macroblock which nothing predicts from and no focus touches, so
/// the bound is also a floor under a focus's background.
pub fn worst_error(step: f32, usual_error: f32, target: Target) -> f32 {
    let bound = (NOMINAL_BOUND * (step / NOMINAL_STEP).powf(POWER)).max(OVER_USUAL * usual_error);
    if target.is_live() { bound } else { FILE_LENIENCE * bound }
}
