//! The pixel work at both ends of a layered link. No I/O.
//!
//! A `Transmitter` makes each gear's base and planes of a channel's units. A `Rebuilder` adds up what came, and a
//! `Restorer` codes that as an ordinary stream again.

mod layers;
pub mod planes;
mod rebuilder;
mod restorer;
#[cfg(test)]
mod tests;
mod transmitter;
pub mod trial;

pub use restorer::{Restorer, Work};
pub use transmitter::{AddressedPicture, Terms, Transmitter};
