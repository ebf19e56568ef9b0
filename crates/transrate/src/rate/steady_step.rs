//! The planner for codecs whose skips cost next to nothing, such as H.264. It holds the step steady.
//!
//! There most of a picture is inherited. A step that dips below its references' has the whole picture mended, and one
//! that leaps has it all skipped, and no forecast shows either. So the step moves slowly, and a debt is paid over
//! seconds. Only the end of the stream, or a full buffer, can hurry it.

use super::by_role::ByRole;
use super::calibration::Inertia;
use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::ledger::{Ledger, PLANNED_FILLING};
use super::plan_input::PlanInput;
use super::target::Target;
use codecs::{Curve, Role};

/// A debt is spread over this many frames.
const HORIZON_FRAMES: f32 = 60.0;
/// Each frame, the step goes this share of the way to its ideal, and that many times the frame's share of the outlook.
const LEAST_PULL: f32 = 0.03;
const PULL_PER_SHARE: f32 = 2.0;
/// The share of its target by which a whole stream may miss it, for the sake of its last pictures.
const TOLERANCE: f32 = 0.006;
/// It may miss by so many times that, where the step would else rise by more than this factor a frame.
const LENIENCE: f32 = 3.0;
const FINAL_RISE: f32 = 1.04;
/// No picture is given up to make a whole stream smaller by less than this.
const NEGLIGIBLE_BITS: f32 = 8.0 * 1024.0;
/// A frame that would keep this share of its bits is left as it is.
const KEEPING: f32 = 0.9;
/// The same in a hurry, since such a frame takes no time.
const HASTY_KEEPING: f32 = 0.69;

/// On a live link the step follows faster, within these factors a frame.
const LIVE_PULL: f32 = 0.2;
const LIVE_FALL: f32 = 0.88;
const LIVE_RISE: f32 = 1.5;
/// Forecasts lag while a coarse key frame is mended, so the ideal step also falls with the share of the rate that goes
/// unused: by this many nepers for all of it.
const UNUSED_GAIN: f32 = 2.0;
/// So near to a key frame it falls no more, since what that mended would not last.
const LIVE_TAIL_FRAMES: usize = 5;
/// At the floor, an outlook takes this share of its allowance, and a frame at most this share of the buffer.
const FLOOR_SHARE: f32 = 0.6;
const FLOOR_BUFFER: f32 = 0.5;
/// A frame at the floor may take this multiple of its forecast.
const FLOOR_SLACK: f32 = 1.5;
/// The floor is no finer than this multiple of the key frame's step, or it would force that frame's mending.
const FLOOR_OVER_KEY: f32 = 1.2;
/// The floor may overdraw a link's buffer, so a debt of up to this many buffers is remembered.
const LIVE_DEBT_BUFFERS: f32 = 2.0;
/// A live outlook is only the past over again, so no more of its frames than these may hold the step up for the buffer.
const LIVE_FORESIGHT_FRAMES: usize = 4;

/// A frame may miss its forecast by so many tolerances, and by what later frames can make up for: this share of their
/// bits at the end of a stream, and else these shares of its own forecast and of the outlook's allowance.
const LEEWAY_TOLERANCES: f32 = 2.0;
const FINAL_LEEWAY_OF_LATER: f32 = 0.4;
const LEEWAY_OF_OWN: f32 = 0.5;
const LEEWAY_OF_OUTLOOK: f32 = 0.3;
/// From this step on, frames may become repeats.
pub(super) const NEARLY_COARSEST: f32 = 0.9 * Decision::COARSEST;

/// How much of the calibration is left after each frame.
const FADE: ByRole<f32> = ByRole { intra: 0.7, reference: 0.97, non_reference: 0.97 };
const LIVE_FADE: ByRole<f32> = ByRole { intra: 0.7, reference: 0.9, non_reference: 0.9 };
/// So that no single frame sways the forecasts of all, a calibration begins with this share of an I frame's own forecast,
/// or for other frames with this share of all that has been allowed so far.
const INTRA_PRIOR: f32 = 0.3;
const PREDICTED_PRIOR: f32 = 0.5;

/// An outlook, by its forecasts as they have been corrected.
struct CorrectedOutlook<'a> {
    input: &'a PlanInput<'a>,
    /// Of all frames.
    total: Curve,
    /// Of the frame in hand.
    own: Curve,
    /// The stream ends with it.
    is_final: bool,
}

impl<'a> CorrectedOutlook<'a> {
    fn new(input: &'a PlanInput<'a>) -> Self {
        Self {
            input,
            total: input.ledger.calibration.total(input.outlook),
            own: input.ledger.calibration.total(&input.outlook[..1]),
            is_final: input.outlook.last().is_some_and(|frame| frame.is_last),
        }
    }

    /// What it may take, once it has paid its part of the debt. Frames that cannot shrink add to the debt.
    fn budget_bits(&self) -> f32 {
        let PlanInput { outlook, target, ledger, allowance_bits, .. } = *self.input;
        let is_due = self.is_final || target.is_live();
        let part = if is_due { 1.0 } else { (outlook.len() as f32 / HORIZON_FRAMES).min(1.0) };
        let fixed = outlook.iter().filter(|frame| frame.repeat_bits >= frame.source_bits);
        let excess: f32 = fixed.map(|frame| (frame.source_bits - target.allowance(frame)).max(0.0)).sum();
        allowance_bits + excess - part * (ledger.debt_bits as f32 + excess)
    }

    fn tolerance_bits(&self) -> f32 {
        match self.input.target {
            Target::Ratio(_) => TOLERANCE * (self.input.ledger.allowed_bits() + self.input.allowance_bits),
            Target::Rate { .. } | Target::Step(_) => TOLERANCE * self.input.allowance_bits,
        }
    }

    /// What to do with the frame in hand, given its step and what it may take at most.
    fn decision(&self, step: f32, most_bits: f32) -> Decision {
        let frame = self.input.frame();
        let freedom = self.input.freedom;
        let step = step.clamp(Decision::FINEST, Decision::COARSEST);
        let budget = self.budget_bits();
        let tolerance = self.tolerance_bits();
        let expected_bits = self.own.bits_at(step);
        let later_bits = self.total.bits_at(step) - expected_bits;
        let recoverable = if self.is_final {
            FINAL_LEEWAY_OF_LATER * later_bits
        } else {
            LEEWAY_OF_OWN * expected_bits + LEEWAY_OF_OUTLOOK * self.input.allowance_bits
        };
        let leeway = LEEWAY_TOLERANCES * tolerance + recoverable;
        let own_budget = if self.is_final { budget - later_bits } else { expected_bits };
        let recoded = Decision {
            treatment: Treatment::Recoded,
            step,
            expected_bits,
            most_bits,
            bearable_bits: (own_budget.max(expected_bits) + leeway).min(most_bits),
            least_bits: if self.is_final { own_budget.min(expected_bits) - leeway } else { 0.0 },
        };

        let overrun = if self.is_final { (LENIENCE * tolerance).max(NEGLIGIBLE_BITS) } else { tolerance };
        let is_past_coarsest = step >= NEARLY_COARSEST && self.total.bits_at(Decision::COARSEST) > budget + overrun;
        let lean_bits = frame.lean_bits();
        let keeping = if freedom.is_hasty { HASTY_KEEPING } else { KEEPING };
        let would_hardly_shrink = expected_bits >= keeping * lean_bits && lean_bits - expected_bits < leeway;
        if is_past_coarsest && freedom.can_repeat && frame.role != Some(Role::Intra) {
            Decision { treatment: Treatment::Repeated, expected_bits: frame.repeat_bits, ..recoded }
        } else if would_hardly_shrink && freedom.can_pass && lean_bits <= most_bits {
            Decision { treatment: Treatment::Trimmed, expected_bits: lean_bits, ..recoded }
        } else {
            recoded
        }
    }
}

/// What a frame gets on a live link even if the buffer is full, as it is when the link has just narrowed. A starved
/// frame would spoil all that follow it.
struct QualityFloor {
    coarsest_step: f32,
    /// What the frame may take in any case.
    bits: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SteadyStepPlanner {
    /// Of the last frame that had one.
    step: Option<f32>,
    /// Of the last I frame, or zero if that was not recoded.
    key_step: f32,
}

impl SteadyStepPlanner {
    pub fn decide(&self, input: &PlanInput) -> Decision {
        let is_live = input.target.is_live();
        // A live viewer with a rate never gets filler, since the next frames may need the room.
        if !is_live && input.passes_at(|frame| frame.source_bits) {
            return input.untouched();
        }
        let lean_bits = input.frame().lean_bits();
        if lean_bits <= input.most_bits && input.passes_at(Forecast::lean_bits) {
            return input.decision(Treatment::Trimmed, 0.0, lean_bits);
        }
        let outlook = CorrectedOutlook::new(input);
        let foreseen = if is_live { input.outlook.len().min(LIVE_FORESIGHT_FRAMES) } else { input.outlook.len() };
        let step = input.ledger.clearing_step(&input.outlook[..foreseen], input.target, self.next_step(&outlook));
        let step = step.max(outlook.own.step_for(PLANNED_FILLING * input.most_bits));
        match self.floor(&outlook) {
            Some(floor) => outlook.decision(step.min(floor.coarsest_step), input.most_bits.max(floor.bits)),
            None => outlook.decision(step, input.most_bits),
        }
    }

    /// With no regard to the buffer.
    fn next_step(&self, outlook: &CorrectedOutlook) -> f32 {
        let input = outlook.input;
        let budget = outlook.budget_bits();
        let ideal = outlook.total.step_for(budget);
        let Some(last) = self.step else { return ideal };
        if outlook.is_final {
            let tolerance = outlook.tolerance_bits();
            let finest = outlook.total.step_for(budget + tolerance);
            let coarsest = outlook.total.step_for(budget - tolerance);
            let lenient = outlook.total.step_for(budget + LENIENCE * tolerance);
            return last.max(finest).min(coarsest).min(lenient.max(FINAL_RISE * last));
        }
        if input.target.is_live() {
            return live_step(input.outlook, last, ideal * input.ledger.unused_factor(UNUSED_GAIN));
        }
        let share = input.target.allowance(input.frame()) / input.allowance_bits.max(1.0);
        last * (ideal / last).powf((LEAST_PULL + PULL_PER_SHARE * share).min(1.0))
    }

    fn floor(&self, outlook: &CorrectedOutlook) -> Option<QualityFloor> {
        let Target::Rate { buffer_bits, is_live: true, .. } = outlook.input.target else { return None };
        let most_bits = FLOOR_BUFFER * buffer_bits;
        let step = outlook.total.step_for(FLOOR_SHARE * outlook.input.allowance_bits);
        let step = step.max(outlook.own.step_for(most_bits));
        Some(QualityFloor {
            coarsest_step: step.max(FLOOR_OVER_KEY * self.key_step),
            bits: (FLOOR_SLACK * outlook.own.bits_at(step)).min(most_bits),
        })
    }

    /// The most that is ever owed under this target, in buffers.
    pub fn debt_buffers(target: Target) -> f32 {
        if target.is_live() { LIVE_DEBT_BUFFERS } else { 1.0 }
    }

    /// For a frame that the ledger has been charged with.
    pub fn inertia(role: Role, target: Target, forecast_bits: f32, ledger: &Ledger) -> Inertia {
        let fades = if target.is_live() { LIVE_FADE } else { FADE };
        let prior_bits = match role {
            Role::Intra => INTRA_PRIOR * forecast_bits,
            Role::Reference | Role::NonReference => PREDICTED_PRIOR * ledger.allowed_bits(),
        };
        Inertia { fade: fades.get(role), prior_bits: Some(prior_bits) }
    }

    pub fn keep_step_of(&mut self, earlier: &Self) {
        self.step = earlier.step.or(self.step);
    }

    /// `step` is zero for a frame that had none.
    pub fn note(&mut self, role: Option<Role>, step: f32) {
        if role == Some(Role::Intra) {
            self.key_step = step;
        }
        if step > 0.0 {
            self.step = Some(step);
        }
    }
}

/// A live outlook ends at the next key frame, which needs the buffer empty.
fn live_step(outlook: &[Forecast], last: f32, ideal: f32) -> f32 {
    if outlook[0].role == Some(Role::Intra) {
        return ideal;
    }
    let ideal = if outlook.len() < LIVE_TAIL_FRAMES { ideal.max(last) } else { ideal };
    last * (ideal / last).powf(LIVE_PULL).clamp(LIVE_FALL, LIVE_RISE)
}
