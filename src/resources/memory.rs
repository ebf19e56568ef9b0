//! The memory that viewers' requests may make the node hold, in the node's budget and in each channel's.
//!
//! A playback, a conversion or an HLS segment reserves an estimate before it begins: what is measured would grow only after
//! a burst of requests has been let in. Live renditions share too much for an estimate, and grow only a picture at a time,
//! so theirs is measured.

use super::Resources;
use super::quota::{Client, Quota, Shortage, Ticket};
use super::refusal::Refusal;
use crate::net::system;
use std::time::Duration;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

/// Pixel work is what takes most, and there is use for that only as far as there are workers.
const CHANNEL_BYTES_A_WORKER: u64 = 300_000_000;
/// What a node takes with as many channels, connections and unread lists as the defaults allow.
const BASE_BYTES: u64 = 400_000_000;

/// Keeps the process's size near what it has in use.
pub async fn keep_releasing() {
    system::limit_free_memory();
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        _ = tokio::task::spawn_blocking(system::release_free_memory).await;
    }
}

/// Half of what the machine or the process's control group has beyond the base. The other half is for channels' histories.
fn default_budget() -> u64 {
    let Ok(mut system) = System::new() else { return u64::MAX };
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let own = sysinfo::Pid::from_u32(std::process::id());
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let groups = [system.cgroup_limits(), system.process(own).and_then(|process| process.cgroup_limits())];
    let limits = groups.into_iter().flatten().map(|limits| limits.total_memory).chain([system.total_memory()]);
    let total = limits.filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX);
    (total - BASE_BYTES.min(total / 2)) / 2
}

pub struct Memory {
    /// In bytes.
    taken: Quota,
    /// Where the settings give none.
    default_budget: u64,
}

impl Memory {
    pub fn new() -> Self {
        Self { taken: Quota::default(), default_budget: default_budget() }
    }
}

/// Bytes of the node's budget and of a channel's. They count until it is dropped.
pub struct Reservation {
    of_node: Ticket,
    of_channel: Ticket,
}

impl Resources {
    fn node_budget(&self) -> u64 {
        self.settings().max_memory.map_or(self.memory.default_budget, |size| size.0.0)
    }

    pub fn channel_budget(&self) -> u64 {
        self.settings().max_channel_memory.map_or(CHANNEL_BYTES_A_WORKER * self.workers.count as u64, |size| size.0.0)
    }

    pub fn memory_taken(&self) -> u64 {
        self.memory.taken.taken()
    }

    /// The share of `max_memory` that is taken.
    pub fn memory_load(&self) -> f64 {
        self.memory_taken() as f64 / self.node_budget() as f64
    }

    /// Counts what cannot be refused, so that the rest gives way to it.
    pub fn count_memory(&self, bytes: u64) -> Ticket {
        let mut ticket = self.memory.taken.empty_ticket();
        ticket.set(bytes);
        ticket
    }

    /// From the node's budget alone.
    pub fn take_memory(&self, bytes: u64, client: Option<Client>) -> Result<Ticket, Refusal> {
        self.memory.taken.take(bytes, self.node_budget(), client).map_err(of_node)
    }

    /// `channel` counts what one channel has taken.
    pub fn reserve(&self, channel: &Quota, bytes: u64, client: Option<Client>) -> Result<Reservation, Refusal> {
        let of_channel = channel.take(bytes, self.channel_budget(), client).map_err(of_channel)?;
        Ok(Reservation { of_channel, of_node: self.take_memory(bytes, client)? })
    }

    /// For the node's own use, which is never refused.
    pub fn empty_reservation(&self, channel: &Quota) -> Reservation {
        Reservation { of_node: self.count_memory(0), of_channel: channel.empty_ticket() }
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
    pub fn resize(&mut self, resources: &Resources, bytes: u64) -> Result<(), Refusal> {
        self.of_channel.resize(bytes, resources.channel_budget()).map_err(of_channel)?;
        let outcome = self.of_node.resize(bytes, resources.node_budget()).map_err(of_node);
        self.of_channel.set(self.of_node.amount());
        outcome
    }

    /// For what is in use already, whatever the budgets.
    pub fn set(&mut self, bytes: u64) {
        self.of_node.set(bytes);
        self.of_channel.set(bytes);
    }
}
