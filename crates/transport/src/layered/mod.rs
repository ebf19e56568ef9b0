//! The layered link between two nodes: bit planes, gears, and their packets. No I/O; times are seconds on any one
//! clock.
//!
//! A picture travels as a *base*, which is ordinary MPEG-TS cut into *pieces* and mended by parity and repeats, and as
//! bit planes that refine it, cut into *fragments* of which any prefix is of use. An encoder makes up to two bases of
//! different rates, its *gears*, and each link is sent one of them.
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
