//! A fleet: what its nodes tell each other, what each knows of the others, and where a new viewer goes.
//! `docs/bus-format.md` describes the messages.

mod board;
mod envelope;
mod heartbeat;
mod message;
mod placement;
mod roster;
mod stamp;
#[cfg(test)]
pub mod tests;

pub use board::Board;
pub use envelope::{Letter, Sealer};
pub use heartbeat::Heartbeat;
pub use message::{
    Answer, Call, Departure, Lineup, MOST_LISTED, Message, Order, Reply, State, Status, Steering, ViewerTag,
};
pub use roster::{NoNode, Roster};
pub use stamp::Stamp;
