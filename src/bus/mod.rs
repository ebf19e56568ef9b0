//! The node's connections to an MQTT broker, for the fleet and for other programs. Each client has one of its own, so that
//! none can hold up another.

mod client;
mod error;
mod metrics;
mod states;

pub use client::{Attempt, Bus, BusClient};
pub use error::BusError;
pub use states::ClientState;

/// The first level of all our own topics.
pub const ROOT: &str = "avtd";

/// Why a message is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    Malformed,
    /// Of a version, or of a kind, that this node does not know.
    Version,
    /// Too old or too new by this node's clock, or heard before.
    Stale,
    /// Too large, or one node or channel too many.
    Oversized,
    /// Not signed with the fleet's secret.
    Forged,
}

impl Rejection {
    pub const NAMES: [&str; 5] = ["malformed", "version", "stale", "oversized", "forged"];
}
