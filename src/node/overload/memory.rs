//! The memory that viewers' requests may make the node hold, in the node's budget and in each channel's.
//!
//! A playback, a conversion or an HLS segment reserves an estimate before it begins: what is measured would grow only after
//! a burst of requests has been let in. Live renditions share too much for an estimate, and grow only a picture at a time,
//! so theirs is measured.

use super::quota::{Client, Shortage, Ticket};
use crate::net::system;
use crate::node::{Channel, Node, Refusal};
use crate::video::Size;
use std::time::Duration;
use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

/// Pixel work is what takes most, and there is use for that only as far as there are workers.
const CHANNEL_BYTES_A_WORKER: u64 = 300_000_000;
/// For a channel that is closed.
const ASSUMED_SIZE: Size = Size { width: 1920, height: 1080 };
/// A unit holds its packets, its picture's bytes, and where each packet lay: this many times its size in the stream.
pub const UNIT_OVERHEAD: f64 = 2.2;
/// A timeline that is read holds `max_lag` and two GOPs, which by default come to about so many seconds.
const HISTORY_SECONDS: f64 = 8.0;

/// A decoded picture comes with its parsed macroblocks and its motion: this many times the size of its samples in all.
const PICTURE_OVERHEAD: u64 = 2;
/// One rendition of a live channel holds about so many pictures. A channel with no more is the last to give way: only at
/// this share of the node's budget.
const MODEST_FRAMES: u64 = 48;
const MODEST_LIMIT: f64 = 1.25;
/// From this share of a limit on, memory is tight.
const TIGHT: f64 = 0.8;

/// On a live channel's renditions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pressure {
    None,
    /// None may begin, and viewers who are late give theirs up.
    Tight,
    /// Viewers shed pictures instead.
    Exceeded,
}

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
pub fn default_budget() -> u64 {
    let Ok(mut system) = System::new() else { return u64::MAX };
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let own = sysinfo::Pid::from_u32(std::process::id());
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[own]), false, ProcessRefreshKind::nothing());
    let groups = [system.cgroup_limits(), system.process(own).and_then(|process| process.cgroup_limits())];
    let limits = groups.into_iter().flatten().map(|limits| limits.total_memory).chain([system.total_memory()]);
    let total = limits.filter(|&bytes| bytes > 0).min().unwrap_or(u64::MAX);
    (total - BASE_BYTES.min(total / 2)) / 2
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

    /// The share of `max_memory` that is taken.
    fn memory_load(&self) -> f64 {
        self.memory.taken() as f64 / self.node_budget() as f64
    }

    pub(in crate::node) fn memory_pressure(&self, channel: &Channel) -> Pressure {
        let load = if channel.pool.bytes_in_use() <= MODEST_FRAMES * channel.frame_bytes() {
            self.memory_load() / MODEST_LIMIT
        } else {
            self.memory_load().max(channel.root().memory.taken() as f64 / self.channel_budget() as f64)
        };
        match load {
            1.0.. => Pressure::Exceeded,
            TIGHT.. => Pressure::Tight,
            _ => Pressure::None,
        }
    }

    /// Counts what cannot be refused, so that the rest gives way to it.
    pub fn count_memory(&self, bytes: u64) -> Ticket {
        let mut ticket = self.memory.empty_ticket();
        ticket.set(bytes);
        ticket
    }

    /// Counts the pictures that a live channel holds now. A playback's are in its viewer's estimate.
    pub(in crate::node) fn count_pictures(&self, channel: &Channel) {
        let bytes = if channel.is_playback { 0 } else { PICTURE_OVERHEAD * channel.pool.bytes_in_use() };
        let mut counted = channel.counted_pictures.lock();
        if bytes == 0 {
            *counted = None;
            return;
        }
        let empty =
            || Reservation { of_node: self.memory.empty_ticket(), of_channel: channel.root().memory.empty_ticket() };
        counted.get_or_insert_with(empty).set(bytes);
    }

    /// For a viewer whose stream is packed for it alone, and who may so hold that many seconds of it.
    pub(in crate::node) fn reserve_copy(
        &self,
        channel: &Channel,
        seconds: f64,
        client: Option<Client>,
    ) -> Result<Ticket, Refusal> {
        let bytes = seconds * channel.bytes_per_second().max(channel.root().bytes_per_second());
        self.memory.take(bytes as u64, self.node_budget(), client).map_err(of_node)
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
