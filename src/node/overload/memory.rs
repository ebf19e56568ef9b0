//! The memory that viewers' requests may make the node hold: playbacks, conversions and HLS segments.
//!
//! Each reserves an estimate before it begins, in the node's budget and in its channel's. Memory that is measured would
//! not do: it grows only after a burst of requests has been let in.

use super::quota::{Client, Shortage, Ticket};
use crate::node::{Channel, Node, Refusal};
use crate::video::Size;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

/// Pixel work is what takes most, and there is use for that only as far as there are workers.
const CHANNEL_BYTES_A_WORKER: u64 = 300_000_000;
/// For a channel that is closed.
const ASSUMED_SIZE: Size = Size { width: 1920, height: 1080 };
/// A unit holds its packets, its picture's bytes, and where each packet lay: this many times its size in the stream.
pub const UNIT_OVERHEAD: f64 = 2.2;
/// A timeline that is read holds `max_lag` and two GOPs, which by default come to about so many seconds.
const HISTORY_SECONDS: f64 = 8.0;

/// Half of what the machine has, or of what the process's control group may use. The rest is for live channels.
pub fn default_budget() -> u64 {
    let Ok(mut system) = System::new() else { return u64::MAX };
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let own = sysinfo::Pid::from_u32(std::process::id());
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let groups = [system.cgroup_limits(), system.process(own).and_then(|process| process.cgroup_limits())];
    let limits = groups.into_iter().flatten().map(|limits| limits.total_memory).chain([system.total_memory()]);
    limits.filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX) / 2
}

/// It holds until it is dropped.
pub struct Reservation {
    of_node: Ticket,
    of_channel: Ticket,
}

impl Node {
    fn node_budget(&self) -> u64 {
        self.settings().max_memory.map_or(self.default_memory, |size| size.0.0)
    }

    fn channel_budget(&self) -> u64 {
        self.settings().max_channel_memory.map_or(CHANNEL_BYTES_A_WORKER * self.workers.count as u64, |size| size.0.0)
    }

    pub(in crate::node) fn reserve(
        &self,
        channel: &Channel,
        bytes: u64,
        client: Option<Client>,
    ) -> Result<Reservation, Refusal> {
        let of_channel = channel.root().memory.take(bytes, self.channel_budget(), client).map_err(of_channel)?;
        Ok(Reservation { of_channel, of_node: self.memory.take(bytes, self.node_budget(), client).map_err(of_node)? })
    }
}

fn of_node(shortage: Shortage) -> Refusal {
    Refusal::Limit("max_memory", shortage)
}

fn of_channel(shortage: Shortage) -> Refusal {
    Refusal::Limit("max_channel_memory", shortage)
}

impl Reservation {
    /// After a refusal it is as it was.
    pub fn resize(&mut self, node: &Node, bytes: u64) -> Result<(), Refusal> {
        self.of_channel.resize(bytes, node.channel_budget()).map_err(of_channel)?;
        let outcome = self.of_node.resize(bytes, node.node_budget()).map_err(of_node);
        self.of_channel.set(self.of_node.amount());
        outcome
    }

    /// For what is in use already, whatever the budgets.
    pub fn set(&mut self, bytes: u64) {
        self.of_node.set(bytes);
        self.of_channel.set(bytes);
    }
}

impl Channel {
    /// Of one decoded picture, in 4:2:0.
    pub(in crate::node) fn frame_bytes(&self) -> u64 {
        let size = self.picture_size().or(self.root().picture_size()).unwrap_or(ASSUMED_SIZE);
        (size.width * size.height) as u64 * 3 / 2
    }

    /// Of its stream, as far as is known.
    pub(in crate::node) fn bytes_per_second(&self) -> f64 {
        self.timeline.newest().map_or(0.0, |unit| unit.rates.whole.0 / 8.0)
    }

    /// What a timeline like its own takes while it is read.
    pub(in crate::node) fn history_bytes(&self) -> u64 {
        (UNIT_OVERHEAD * HISTORY_SECONDS * self.bytes_per_second()) as u64
    }
}
