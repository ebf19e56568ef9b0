//! The enhancement: bit planes of the transformed difference between the source and a base picture.
//!
//! A plane's digits are -1, 0 or 1 times its amplitude, and the far end adds up all that it gets. So no fragment needs
//! another, each can be cut at any byte, and a loss costs only the digits that it held.
//!
//! Both ends keep a *surplus*: by how much the high-quality reference differs from the base's. Moved by the base's
//! vectors, it predicts the next picture's difference.

mod decoder;
mod digits;
mod encoder;
mod modes;
mod range;
mod samples;
mod syntax;
#[cfg(test)]
mod tests;
mod transform;

pub(crate) use decoder::enhance;
pub use encoder::Scheme;
pub(crate) use encoder::{Encoder, PlaneBudget};

use codecs::{Frame, MacroblockOrigin};

/// A base picture, with what it brings from the pictures before it.
#[derive(Clone, Copy)]
pub struct Basis<'a> {
    pub frame: &'a Frame,
    pub lineages: &'a [MacroblockOrigin],
    /// The last surplus, moved by its vectors. None where the enhancement starts afresh.
    pub carried: Option<&'a Frame>,
}
