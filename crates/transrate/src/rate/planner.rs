//! Picks each frame's step with the planner that its engine asks for, and keeps the accounts that the planners share.

use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::given_step;
use super::gop_budget::GopBudgetPlanner;
use super::ledger::Ledger;
use super::plan_input::{Freedom, PlanInput};
use super::restraint::Restraint;
use super::steady_step::SteadyStepPlanner;
use super::target::Target;
use codecs::{RateControl, Role};

/// A value, so that a rendition can fork. Both planners hear of every frame, since a stream may change its codec.
#[derive(Clone, Debug, Default)]
pub struct Planner {
    ledger: Ledger,
    gop_budget: GopBudgetPlanner,
    steady_step: SteadyStepPlanner,
    pub restraint: Restraint,
    /// The root mean square error in the luma of the last reference that was recoded.
    pub usual_error: Option<f32>,
}

impl Planner {
    /// What has been spent ahead of the target.
    pub fn debt_bits(&self) -> f64 {
        self.ledger.debt_bits
    }

    /// Whether the last reference is a repeat.
    pub fn is_repeating(&self) -> bool {
        self.gop_budget.newer_is_repeat
    }

    /// Whether the non-reference frames since the last reference are repeats. None before the first of them.
    pub fn run_repeats(&self) -> Option<bool> {
        self.gop_budget.run_repeats
    }

    /// Notes a frame that passed without a plan.
    pub fn passed(&mut self, role: Role) {
        self.ledger.write_off();
        self.gop_budget.note_passed(role);
        self.steady_step = SteadyStepPlanner::default();
    }

    /// `outlook` starts with the frame in hand, and best ends where a GOP does.
    pub fn decide(&self, outlook: &[Forecast], target: Target, freedom: Freedom) -> Decision {
        let input = PlanInput::new(outlook, target, freedom, &self.ledger);
        if let Target::Step(quota) = target {
            return given_step::decide(&input, quota, &self.gop_budget);
        }
        match input.frame().rate_control() {
            Some(RateControl::GopBudget) => self.gop_budget.decide(&input),
            Some(RateControl::SteadyStep) => self.steady_step.decide(&input),
            None => input.untouched(),
        }
    }

    /// Takes note of a frame that a copy of this planner decided on. Its step is no news.
    pub fn learn_late(&mut self, frame: &Forecast, target: Target, decision: &Decision, bits: f32) {
        let earlier = self.steady_step;
        self.learn(frame, target, decision, bits);
        self.steady_step.keep_step_of(&earlier);
    }

    /// Takes note of what the frame in hand came to.
    pub fn learn(&mut self, frame: &Forecast, target: Target, decision: &Decision, bits: f32) {
        match frame.rate_control() {
            Some(RateControl::SteadyStep) => {
                self.ledger.charge(target, target.allowance(frame), bits, SteadyStepPlanner::debt_buffers(target));
            }
            Some(RateControl::GopBudget) | None => {
                let allowance_bits = self.ledger.blank_debt.allowance(frame, target);
                self.ledger.charge(target, allowance_bits, bits, GopBudgetPlanner::DEBT_BUFFERS);
            }
        }
        self.steady_step.note(frame.role, decision.step);
        let Some((role, rate_control)) = frame.role.zip(frame.rate_control()) else { return };
        self.gop_budget.note(role, decision);
        if decision.treatment == Treatment::Recoded {
            let beyond_repeat = |bits: f32| (bits - frame.repeat_bits).max(0.0);
            let forecast_bits = beyond_repeat(frame.curve.bits_at(decision.step));
            let inertia = match rate_control {
                RateControl::GopBudget => GopBudgetPlanner::inertia(role),
                RateControl::SteadyStep => SteadyStepPlanner::inertia(role, target, forecast_bits, &self.ledger),
            };
            self.ledger.calibration.learn(role, beyond_repeat(bits), forecast_bits, inertia);
        }
    }
}
