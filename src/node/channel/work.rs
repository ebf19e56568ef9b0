//! Runs a channel's decoding and recoding on the workers, and keeps count of it.

use super::Channel;
use super::headroom::Time;
use crate::net::system;
use crate::node::overload::memory::Pressure;
use crate::node::overload::workers::Panicked;
use crate::node::{Level, Node};
use crate::pipeline::live::{Backlog, Decoding, Spent, Unit};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// A viewer who leaves the source waits for no more decoding than this many seconds.
const LONGEST_CATCH_UP: f64 = 0.3;

impl Channel {
    /// A panic restarts the channel.
    pub(in crate::node) async fn work<T: Send + 'static>(
        self: &Arc<Self>,
        node: &Arc<Node>,
        work: impl FnOnce(&Self, &Node) -> (T, Spent) + Send + 'static,
    ) -> Result<T, Panicked> {
        let channel = self.clone();
        let own_node = node.clone();
        let counted = move || {
            let began = system::thread_seconds();
            let (result, spent) = work(&channel, &own_node);
            channel.headroom.note_work(spent.expected_seconds, system::thread_seconds() - began);
            channel.metrics(&own_node).decoded.inc_by(spent.decoded);
            own_node.metrics.observe_stages(&spent);
            own_node.count_pictures(&channel);
            result
        };
        node.workers.run(counted).await.inspect_err(|_| self.restart.notify_waiters())
    }

    /// Whether work that was queued may still be done. Hundreds of viewers may have asked before the first was served.
    pub(in crate::node) fn has_memory(&self, node: &Node) -> bool {
        self.is_playback || node.memory_pressure(self) < Pressure::Exceeded
    }

    /// Returns once it is done, by whoever asked first.
    pub(in crate::node) async fn decode(self: &Arc<Self>, node: &Arc<Node>, decoding: Decoding) {
        let Some(queue) = decoding.queue() else { return };
        let work = |channel: &Self, node: &Node| {
            let spent = channel.has_memory(node).then(|| decoding.run(&channel.timeline, &channel.pool));
            ((), spent.unwrap_or_default())
        };
        _ = queue.get_or_try_init(|| self.work(node, work)).await;
    }

    /// Decodes a unit while its caller goes on, unless another is being decoded so.
    pub(in crate::node) fn decode_ahead(self: &Arc<Self>, node: &Arc<Node>, unit: Arc<Unit>) {
        let decoding = Decoding::new(unit);
        if decoding.queue().is_none() || self.is_decoding_ahead.swap(true, Ordering::Relaxed) {
            return;
        }
        let channel = self.clone();
        let node = node.clone();
        tokio::spawn(async move {
            channel.decode(&node, decoding).await;
            channel.is_decoding_ahead.store(false, Ordering::Relaxed);
        });
    }

    /// For a unit that a viewer who may adapt has had untouched. In a long GOP, decoding keeps within reach of it.
    pub(in crate::node) fn keep_warm(self: &Arc<Self>, node: &Arc<Node>, unit: &Arc<Unit>) {
        if !unit.is_reference() {
            return;
        }
        let last_seen = self.warmth_checked.fetch_max(unit.number, Ordering::Relaxed);
        if last_seen >= unit.number || self.headroom.time() == Time::Lacking || node.level() > Level::Normal {
            return;
        }
        let Some(backlog) = Backlog::of(&self.timeline, unit) else { return };
        let needs_key = unit.coded().is_some_and(|(_, coded)| coded.outline().refresh_limit.is_none());
        if self.headroom.seconds_for(backlog.decoding_seconds()) > LONGEST_CATCH_UP
            || (needs_key && backlog.is_expiring())
        {
            self.decode_ahead(node, unit.clone());
        }
    }
}
