//! Rate control: from a target and a focus map to each macroblock's quantiser step.
//!
//! `importance` finds what later pictures predict from, a `Forecast` says what a frame would take at any step, and the
//! `Planner` picks the one step at which the frames in its outlook would meet their budget.

mod arrears;
mod forecast;
mod importance;
mod planner;
mod schedule;
mod search;

pub use forecast::Forecast;
pub use importance::{Factors, Inheritance, LONGEST_RUN, weigh};
pub use planner::{Decision, Planner, Target, Treatment};
pub use schedule::Schedule;
pub use search::{Search, Verdict};
