//! Rate control: from a target and a focus map to each macroblock's quantiser step.
//!
//! `importance` finds what later pictures predict from, a `Forecast` says what a frame would take at any step, and the
//! `Planner` picks the one step at which the frames in its outlook would meet their budget.

mod arrears;
mod bound;
mod decision;
mod forecast;
mod importance;
mod one_pass;
mod persistence;
mod planner;
mod restraint;
mod schedule;
mod search;
mod steady;
mod target;

pub use bound::worst_error;
pub use decision::{Decision, Treatment};
pub use forecast::Forecast;
pub use importance::{Factors, LONGEST_RUN, weigh};
pub use one_pass::{FrameBudget, OnePassRateControl};
pub use persistence::{Descendants, Persistence};
pub use planner::{Freedom, Planner};
pub use restraint::{Restraint, Split};
pub use schedule::Schedule;
pub use search::{Search, Verdict};
pub use target::Target;
