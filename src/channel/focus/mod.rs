//! The focal areas in force for a viewer or a channel, and how they keep step with its pictures.

mod detected;
mod posted;
mod recorded;
mod turns;

pub use detected::Detected;
pub use posted::Focus;

use super::id::ChannelId;
use transrate::live::Unit;

/// Areas that move with what the pictures show.
pub trait Moving: Send + Sync {
    /// Whether they have yet to see this unit's motion. Some of that is wanted only for a viewer who `is_frugal`.
    fn awaits(&self, channel: ChannelId, unit: &Unit, is_frugal: bool) -> bool;

    /// Moves them on by a reference picture, once however many viewers ask. It is work for a worker.
    fn advance(&self, channel: ChannelId, unit: &Unit);
}
