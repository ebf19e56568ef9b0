//! Rate control for all the video of a multiplex together: one step for all, as far as weights and floors allow.

mod forecast;
mod plan;
mod room;

pub use forecast::{Forecaster, Load, PICTURE_OVERHEAD_BITS};
pub use plan::{Claimant, Grant, most_bits, plan};
pub use room::Room;
