//! RTP: ordering, repair and reports. No I/O; times are seconds on any one clock.

mod reorder;

pub use reorder::Reorderer;
