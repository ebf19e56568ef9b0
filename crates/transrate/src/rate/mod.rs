//! Rate control: from a target and a focus map to each macroblock's quantiser step.
//!
//! `importance` finds what later pictures predict from, a `Forecast` says what a frame would take at any step, and the
//! `Planner` picks the one step at which the frames in its outlook would meet their budget. It hands the choice to the
//! planner that the engine asks for, `gop_budget` or `steady_step`. Both read one `Ledger`.

mod blank_debt;
mod bound;
mod by_role;
mod calibration;
mod decision;
mod forecast;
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

pub use bound::worst_error;
pub use decision::{Decision, Treatment};
pub use forecast::Forecast;
pub use importance::{Factors, weigh};
pub use one_pass::{FrameBudget, OnePassRateControl};
pub use persistence::{Descendants, Persistence};
pub use plan_input::Freedom;
pub use planner::Planner;
pub use restraint::{Restraint, Split};
pub use schedule::Schedule;
pub use search::{Search, Verdict};
pub use target::Target;
