//! The decoded picture buffer as headers describe it: picture order, marking and reference lists. It holds no samples.

pub mod lists;
mod marking;
mod order;
mod view;

pub use marking::{Dpb, Marking, Numbering};
pub use order::OrderCounter;
pub use view::{Presence, Reference, View};
