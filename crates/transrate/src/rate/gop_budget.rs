//! The planner for codecs in which every picture pays for itself, such as MPEG-2.
//!
//! Each frame gets the one step at which its whole outlook would meet its budget. Where that step would be too coarse,
//! non-reference pictures become repeats, and then P pictures too.

use super::by_role::ByRole;
use super::calibration::Inertia;
use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::ledger::PLANNED_FILLING;
use super::plan_input::PlanInput;
use codecs::{Curve, Role};

/// Past this step, fewer pictures look better than coarser ones.
pub(super) const STEP_LIMIT: f32 = 300.0;
/// P frames that take this many times their forecast are mending a coarse reference, as in a still scene.
const MENDING_CORRECTION: f32 = 3.0;
/// While mending, a P frame's step lies between these multiples of the last one's. A leap to a fine step would fill
/// the buffer, and one to a coarse step would leave a focal area that has just moved blurred.
const MENDING_FALL: f32 = 0.83;
const MENDING_RISE: f32 = 1.08;
/// A live step falls by this many nepers if all of the rate goes unused.
const UNUSED_GAIN: f32 = 4.0;
/// How much of the calibration is left after each frame.
const FADE: ByRole<f32> = ByRole { intra: 0.5, reference: 0.8, non_reference: 0.9 };
/// A frame that is left as it is may gain at most this multiple of the outlook's ratio, as a share of its own bits.
const SPARED_PER_RATIO: f32 = 1.5;
/// It may make the other frames' step so many times coarser, up to this step.
const OTHERS_RISE: f32 = 1.5;
const OTHERS_COARSEST: f32 = STEP_LIMIT / 4.0;

/// When a frame is left as it is, at the others' cost. It then has no error, and takes no time.
struct Leniency {
    /// The share of its bits that it would keep anyway.
    keeping: ByRole<f32>,
    /// The debt that may result, as a share of the outlook's allowance.
    debt: f32,
}

impl Leniency {
    /// This is much of its speed, for under 1 dB.
    const OPEN_LOOP: Self = Self { keeping: ByRole { intra: 0.4, reference: 0.3, non_reference: 0.5 }, debt: 0.6 };
    const CLOSED_LOOP: Self =
        Self { keeping: ByRole { intra: 0.95, reference: 0.85, non_reference: f32::INFINITY }, debt: 0.3 };
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GopBudgetPlanner {
    /// Whether the last reference is a repeat.
    pub newer_is_repeat: bool,
    /// Whether the reference before that is.
    older_is_repeat: bool,
    /// The newer reference's step, or zero if it was not recoded.
    reference_step: f32,
    /// Whether the non-reference frames since the last reference are repeats. None before the first of them.
    pub run_repeats: Option<bool>,
}

/// How an outlook could meet its budget.
struct Fit {
    step: f32,
    /// The frame in hand would have to be a repeat.
    needs_repeat: bool,
}

impl Fit {
    fn of(input: &PlanInput) -> Self {
        const ALL_PREDICTED: &[Role] = &[Role::NonReference, Role::Reference];
        let calibration = &input.ledger.calibration;
        let step_with_repeats =
            |repeated| calibration.total_with_repeats(input.outlook, repeated).step_for(input.available_bits);
        let step = step_with_repeats(&[]);
        let needs_repeat = step > STEP_LIMIT;
        if !needs_repeat {
            return Self { step, needs_repeat };
        }
        let step = step_with_repeats(ALL_PREDICTED).max(STEP_LIMIT);
        if input.frame().role != Some(Role::Reference) {
            return Self { step, needs_repeat };
        }
        // A P frame is kept if repeating the non-reference frames is enough, or if the rest of its GOP can pay for it.
        let gop = input.outlook.split(|frame| frame.role == Some(Role::Intra)).next().unwrap_or(input.outlook);
        let own_bits = calibration.total(&gop[..1]).bits_at(step);
        let rest_bits = calibration.total_with_repeats(&gop[1..], ALL_PREDICTED).bits_at(step);
        let needs_repeat = step_with_repeats(&[Role::NonReference]) > STEP_LIMIT
            && own_bits + rest_bits > input.ledger.budget_bits(gop, input.target);
        Self { step, needs_repeat }
    }
}

impl GopBudgetPlanner {
    /// The most that is ever owed on a link, in buffers.
    pub const DEBT_BUFFERS: f32 = 1.0;

    pub fn decide(&self, input: &PlanInput) -> Decision {
        if input.passes_at(|frame| frame.source_bits) {
            return input.untouched();
        }
        let frame = input.frame();
        let fit = Fit::of(input);
        if input.freedom.can_repeat && self.repeats(input, fit.needs_repeat) {
            return input.decision(Treatment::Repeated, fit.step, frame.repeat_bits);
        }
        let own = input.ledger.calibration.total(&input.outlook[..1]);
        let step = self.bounded_step(input, &own, fit.step);
        let may_trim = input.freedom.can_pass && frame.lean_bits() <= input.most_bits;
        if may_trim && (is_worth_leaving(input, &own, step) || input.passes_at(Forecast::lean_bits)) {
            return input.decision(Treatment::Trimmed, step, frame.lean_bits());
        }
        input.decision(Treatment::Recoded, step, own.bits_at(step))
    }

    pub fn repeats(&self, input: &PlanInput, needs_repeat: bool) -> bool {
        let frame = input.frame();
        match frame.role {
            Some(Role::NonReference) => {
                self.older_is_repeat
                    || self.newer_is_repeat
                    || self.run_repeats.unwrap_or(needs_repeat && frame.gains_by_repeat())
            }
            // In a still scene a repeat saves next to nothing, and would leave a focal area that has moved blurred.
            Some(Role::Reference) if !self.newer_is_repeat && frame.source_bits <= input.target.allowance(frame) => {
                false
            }
            // After a repeat the source's vectors point at the wrong moment, so wait for the I frame if one is near.
            Some(Role::Reference) => {
                needs_repeat
                    || (self.newer_is_repeat && input.outlook.iter().any(|later| later.role == Some(Role::Intra)))
            }
            Some(Role::Intra) | None => false,
        }
    }

    /// The outlook's step, within what the buffer and the last reference allow. `own` is the curve of the frame in hand.
    fn bounded_step(&self, input: &PlanInput, own: &Curve, mut step: f32) -> f32 {
        let role = input.frame().role;
        if input.target.is_live() {
            step *= input.ledger.unused_factor(UNUSED_GAIN);
        }
        step = input.ledger.clearing_step(input.outlook, input.target, step);
        // A non-reference frame finer than its reference would spend on mending that lasts one picture.
        let finest = if role == Some(Role::NonReference) { self.reference_step } else { 0.0 };
        step = step.max(own.step_for(PLANNED_FILLING * input.most_bits)).max(finest).max(Decision::FINEST);
        let is_mending = role == Some(Role::Reference)
            && self.reference_step > 0.0
            && input.ledger.calibration.correction(role) > MENDING_CORRECTION;
        if is_mending && own.bits_at(self.reference_step) < input.most_bits {
            step = step.clamp(self.reference_step * MENDING_FALL, self.reference_step * MENDING_RISE);
        }
        step
    }

    pub fn inertia(role: Role) -> Inertia {
        Inertia { fade: FADE.get(role), prior_bits: None }
    }

    pub fn note(&mut self, role: Role, decision: &Decision) {
        if role != Role::NonReference {
            self.reference_step = if decision.treatment == Treatment::Recoded { decision.step } else { 0.0 };
        }
        self.note_repeat(role, decision.treatment == Treatment::Repeated);
    }

    pub fn note_passed(&mut self, role: Role) {
        self.reference_step = 0.0;
        self.note_repeat(role, false);
    }

    fn note_repeat(&mut self, role: Role, is_repeat: bool) {
        if role == Role::NonReference {
            self.run_repeats.get_or_insert(is_repeat);
        } else {
            self.older_is_repeat = self.newer_is_repeat;
            self.newer_is_repeat = is_repeat;
            self.run_repeats = None;
        }
    }
}

/// Whether the frame would hardly shrink at this step, and the others can pay for leaving it as it is.
fn is_worth_leaving(input: &PlanInput, own: &Curve, step: f32) -> bool {
    let frame = input.frame();
    let lean_bits = frame.lean_bits();
    let leniency = if input.freedom.is_hasty { Leniency::OPEN_LOOP } else { Leniency::CLOSED_LOOP };
    // The smaller the budget, the less of it there is to spare.
    let source_bits: f32 = input.outlook.iter().map(|frame| frame.source_bits).sum();
    let spared = SPARED_PER_RATIO * input.available_bits / source_bits;
    let keeping = |role: Role| leniency.keeping.get(role).max(1.0 - spared);
    let would_hardly_shrink = frame.role.is_some_and(|role| own.bits_at(step) >= keeping(role) * lean_bits);
    let debt_bits = input.ledger.debt_bits as f32 + lean_bits - input.target.allowance(frame);
    let others_step = || input.ledger.calibration.total(&input.outlook[1..]).step_for(input.available_bits - lean_bits);
    would_hardly_shrink
        && debt_bits <= leniency.debt * input.allowance_bits
        && others_step() <= (OTHERS_RISE * step).min(OTHERS_COARSEST)
}
