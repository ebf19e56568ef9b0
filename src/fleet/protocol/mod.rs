//! A fleet: what its nodes tell each other, what each knows of the others, and where a new viewer goes.
//! `docs/bus-format.md` describes the messages.

mod account_topics;
mod envelope;
mod heartbeat;
mod message;
mod placement;
mod roster;
mod shared_areas;
mod stamp;
#[cfg(test)]
pub mod tests;

pub use account_topics::{AccountTopics, account_topic};
pub use envelope::{Signer, VerifiedMessage};
pub use heartbeat::Heartbeat;
pub use message::{
    Answer, Call, Departure, Lineup, MOST_LISTED, Message, NodeState, Order, Reply, Status, Steering, ViewerTag,
};
pub use roster::{NoNode, Roster};
pub use shared_areas::SharedAreas;
pub use stamp::Stamp;
