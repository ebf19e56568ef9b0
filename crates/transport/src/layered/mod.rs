//! The layered link between two nodes: bit planes, gears, and their packets. No I/O; times are seconds on any one clock.
//!
//! docs/layered-format.md has the wire format.

mod demand;
mod gearbox;
mod parity;
mod picture;
mod receiver;
mod sender;
pub mod simulation;
#[cfg(test)]
mod tests;
mod wire;

pub use demand::Demand;
pub use gearbox::{Gearbox, Load, Shift};
pub use picture::{Content, Derivation, Enhancement, Fragment, FrameLabel, Gear, Label, MeanError, Picture};
pub use receiver::{Receiver, Tally};
pub use sender::{Options, Parity, Sender, prefix};
pub use wire::{Lane, Refusal};
