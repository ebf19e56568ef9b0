//! Lets areas move once for each picture, though many viewers of several versions of a channel bring it.

use crate::channel::id::ChannelId;
use std::time::{Duration, Instant};
use transrate::live::Unit;

/// Areas move with one version, until that has not moved them for so long.
const TURN: Duration = Duration::from_secs(1);

struct Step {
    channel: ChannelId,
    unit: u64,
    taken: Instant,
}

#[derive(Default)]
pub struct Turns {
    last: Option<Step>,
}

impl Turns {
    pub fn is_turn_of(&self, channel: ChannelId) -> bool {
        self.last.as_ref().is_none_or(|last| last.channel == channel || last.taken.elapsed() > TURN)
    }

    pub fn is_new(&self, channel: ChannelId, unit: &Unit) -> bool {
        self.last.as_ref().is_none_or(|last| last.channel != channel || unit.number > last.unit)
    }

    pub fn note(&mut self, channel: ChannelId, unit: &Unit) {
        self.last = Some(Step { channel, unit: unit.number, taken: Instant::now() });
    }
}
