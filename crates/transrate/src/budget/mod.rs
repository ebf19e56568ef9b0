//! Divides one rate between many streams, so that all come out about equally good. No I/O.
//!
//! A `DemandMeter` learns from a stream's recoded pictures what it would take at each quantiser step. `allocate` finds the
//! one step at which such `Demand`s together fill a budget. Links, groups and multiplexes all use it.

mod allocator;
mod demand;
mod meter;
#[cfg(test)]
mod tests;
mod weight;

pub use allocator::{Allocation, Share, allocate};
pub use demand::{Demand, video_floor};
pub use meter::DemandMeter;
pub use weight::{Weight, WeightError};
