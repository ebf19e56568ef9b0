//! Keeps many senders within one rate that the operator has set.
//!
//! A `Shaper` guarantees the rate, by making senders wait. So that they seldom have to, `Filling` says what their streams
//! should be shrunk to. There is no clock here: `now` is the time since the budget began.

mod filling;
mod shaper;

pub use filling::{Filling, Load, Plan, Traffic};
pub use shaper::Shaper;
