//! The planner for a programme of a multiplex. Its step is given, and gives way only where a frame would not fit.

use super::decision::{Decision, Treatment};
use super::gop_budget::{GopBudgetPlanner, STEP_LIMIT};
use super::ledger::PLANNED_FILLING;
use super::plan_input::PlanInput;
use super::steady_step::NEARLY_COARSEST;
use super::target::Quota;
use codecs::{RateControl, Role};

/// A frame that would keep this share of its bits is left as it is.
const KEEPING: f32 = 0.9;
/// A frame can bear to take this multiple of its forecast, and this share of its room on top.
const BEARABLE_OVER_EXPECTED: f32 = 1.5;
const BEARABLE_ROOM_SHARE: f32 = 0.3;

pub fn decide(input: &PlanInput, quota: Quota, gop_budget: &GopBudgetPlanner) -> Decision {
    let frame = input.frame();
    let Some((role, rate_control)) = frame.role.zip(frame.rate_control()) else { return input.untouched() };
    let own = input.ledger.calibration.total(&input.outlook[..1]);
    let fitting_step = own.step_for(PLANNED_FILLING * quota.most_bits);
    let step = quota.step.max(fitting_step).clamp(Decision::FINEST, Decision::COARSEST);
    let expected_bits = own.bits_at(step);
    let is_past_coarsest = quota.step >= NEARLY_COARSEST;
    let repeats = match rate_control {
        RateControl::GopBudget if role == Role::NonReference => gop_budget.repeats(input, quota.step > STEP_LIMIT),
        RateControl::GopBudget => gop_budget.repeats(input, is_past_coarsest),
        RateControl::SteadyStep => is_past_coarsest && role != Role::Intra,
    };
    let lean_bits = frame.lean_bits();
    let is_worth_leaving = quota.prefers_source || expected_bits >= KEEPING * lean_bits;
    if input.freedom.can_repeat && repeats {
        input.decision(Treatment::Repeated, step, frame.repeat_bits)
    } else if input.freedom.can_pass && is_worth_leaving && lean_bits <= quota.most_bits {
        input.decision(Treatment::Trimmed, step, lean_bits)
    } else {
        let bearable_bits = BEARABLE_OVER_EXPECTED * expected_bits + BEARABLE_ROOM_SHARE * quota.most_bits;
        Decision {
            bearable_bits: bearable_bits.min(quota.most_bits),
            ..input.decision(Treatment::Recoded, step, expected_bits)
        }
    }
}
