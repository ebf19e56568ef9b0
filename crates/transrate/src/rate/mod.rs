//! Rate control: from a target and a focus map to each macroblock's quantiser step.
//!
//! `importance` finds what later pictures predict from, a `Forecast` says what a frame would take at any step, and the
//! `Planner` picks the one step at which the frames in its outlook would meet their budget. It hands the choice to the
//! planner that the engine asks for, `gop_budget` or `steady_step`. Both read one `Ledger`. In a multiplex the step
//! is chosen for all programmes together, and `given_step` only keeps each frame within its room.

mod blank_debt;
mod bound;
mod by_role;
mod calibration;
mod decision;
mod forecast;
mod given_step;
mod gop_budget;
mod importance;
mod ledger;
mod one_pass;
mod persistence;
mod plan_input;
mod planner;
mod restraint;
mod schedule;
mod search;
mod steady_step;
mod target;
#[cfg(test)]
mod tests;

pub(crate) use bound::worst_error;
pub(crate) use decision::{Decision, Treatment};
pub(crate) use forecast::Forecast;
pub(crate) use importance::{Factors, weigh};
pub(crate) use one_pass::FrameBudget;
pub use one_pass::OnePassRateControl;
pub(crate) use persistence::{Descendants, Persistence};
pub(crate) use plan_input::Freedom;
pub(crate) use planner::Planner;
pub(crate) use restraint::{Restraint, Split};
pub use schedule::{Schedule, ScheduleError, StepError};
pub(crate) use search::{Search, Verdict};
pub use target::Quota;
pub(crate) use target::Target;
