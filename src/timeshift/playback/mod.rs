//! Plays a recording from any picture at any speed, as one transport stream whose times only rise.
//!
//! A `Deck` takes orders. At speed 1 its `Relay` sends the stored packets, and at any other its `Shuttle` has the chosen
//! pictures authored. Whatever needs a segment that is not loaded fails with `Missing`, and can be tried again.

mod authoring;
mod control;
mod cursor;
mod deck;
mod excerpt;
mod footage;
mod handover;
mod output;
mod passing;
mod picker;
mod piece;
mod relay;
mod rereader;
mod reverser;
mod shuttle;
mod studio;
mod tape;
#[cfg(test)]
mod tests;

pub use control::{FASTEST, Order, Position, State};
pub use deck::{Deck, Progress};
pub use excerpt::Excerpt;
pub use footage::{Footage, Stored};
pub use picker::{Picker, Ways, cache_bytes};
pub use piece::{piece, pieces};
pub use reverser::{Reverser, STEP as REVERSE_STEP, code as code_reverse};
pub use studio::{Rendering, Work};
pub use tape::{Missing, Spot, Tape};
