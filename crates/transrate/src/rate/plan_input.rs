//! What a planner is told about the frame in hand.

use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::ledger::Ledger;
use super::target::Target;

/// A frame can bear to take this multiple of its forecast, and this share of the outlook's allowance on top.
const BEARABLE_OVER_EXPECTED: f32 = 1.5;
const BEARABLE_OUTLOOK_SHARE: f32 = 0.15;

/// What may be done with the frame in hand.
#[derive(Clone, Copy)]
pub struct Freedom {
    /// The viewer holds the source's references for it, or drifts anyway.
    pub can_pass: bool,
    pub can_repeat: bool,
    /// Time counts for more than the picture, as at the fast effort.
    pub is_hasty: bool,
}

pub struct PlanInput<'a> {
    /// It starts with the frame in hand.
    pub outlook: &'a [Forecast],
    pub target: Target,
    pub freedom: Freedom,
    pub ledger: &'a Ledger,
    /// What the target gives the whole outlook.
    pub allowance_bits: f32,
    /// The same, less the debts.
    pub available_bits: f32,
    /// What the buffer has room for, of the frame in hand.
    pub most_bits: f32,
}

impl<'a> PlanInput<'a> {
    pub fn new(outlook: &'a [Forecast], target: Target, freedom: Freedom, ledger: &'a Ledger) -> Self {
        Self {
            outlook,
            target,
            freedom,
            ledger,
            allowance_bits: outlook.iter().map(|frame| target.allowance(frame)).sum(),
            available_bits: ledger.budget_bits(outlook, target),
            most_bits: ledger.room_bits(&outlook[0], target),
        }
    }

    pub fn frame(&self) -> &'a Forecast {
        &self.outlook[0]
    }

    /// Whether the whole outlook could pass without being recoded, at these sizes.
    pub fn passes_at(&self, bits: fn(&Forecast) -> f32) -> bool {
        self.freedom.can_pass
            && self.outlook.iter().map(bits).sum::<f32>() <= self.available_bits
            && self.ledger.has_room(self.outlook, self.target, bits)
    }

    pub fn untouched(&self) -> Decision {
        self.decision(Treatment::Untouched, 0.0, self.frame().source_bits)
    }

    pub fn decision(&self, treatment: Treatment, step: f32, expected_bits: f32) -> Decision {
        let bearable_bits = BEARABLE_OVER_EXPECTED * expected_bits + BEARABLE_OUTLOOK_SHARE * self.allowance_bits;
        Decision {
            treatment,
            step,
            expected_bits,
            most_bits: self.most_bits,
            bearable_bits: bearable_bits.min(self.most_bits),
            least_bits: 0.0,
        }
    }
}
