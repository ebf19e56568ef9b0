//! Runs a channel's decoding and recoding on the workers, and keeps count of it.

use super::Channel;
use super::headroom::{Headroom, Time};
use super::ladder::Ladder;
use super::memory::Pressure;
use super::need::{Need, NeedMeter};
use crate::net::system;
use crate::resources::{Level, Panicked};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use transrate::live::{Backlog, Decoding, Unit, WorkDone};

/// A live reader goes on without an inspection, rather than fall further behind than this.
const LONGEST_INSPECTION: Duration = Duration::from_secs(1);

/// How near decoding must stay to a viewer who is on the source.
#[derive(Clone, Copy)]
pub enum Warmth {
    Buffered,
    RealTime,
}

impl Warmth {
    /// When the viewer leaves the source, it waits for no more decoding than this many seconds.
    fn longest_catch_up(self) -> f64 {
        match self {
            Self::Buffered => 0.3,
            Self::RealTime => 0.05,
        }
    }
}

/// What a channel's renditions share.
#[derive(Default)]
pub struct Recoding {
    pub ladder: Ladder,
    pub headroom: Headroom,
    pub need: NeedMeter,
    is_decoding_ahead: AtomicBool,
    /// The last unit whose backlog was looked at, by `Warmth`.
    warmth_checked: [AtomicU64; 2],
}

impl Channel {
    /// What its stream asks of a budget. None while it has none.
    pub fn need(&self) -> Option<Need> {
        self.recoding.need.need(&self.timeline)
    }

    /// The same, or else as its source's is, or last was.
    pub fn likely_need(&self) -> Option<Need> {
        self.need().or_else(|| self.root().need()).or_else(|| self.root().recoding.need.last())
    }

    /// A panic restarts the channel.
    pub async fn work<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> (T, WorkDone) + Send + 'static,
    ) -> Result<T, Panicked> {
        let channel = self.clone();
        let counted = move || {
            let began = system::thread_seconds();
            let (result, spent) = work(&channel);
            channel.recoding.headroom.note_work(spent.expected_seconds, system::thread_seconds() - began);
            channel.count_work(&spent);
            result
        };
        self.resources().workers.run(counted).await.inspect_err(|_| self.source.restart.notify_waiters())
    }

    /// For work that codes pictures anew. It says nothing of how long requantising takes, and its panic is its caller's.
    pub async fn transcode<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> (T, WorkDone) + Send + 'static,
    ) -> Result<T, Panicked> {
        let channel = self.clone();
        let counted = move || {
            let (result, spent) = work(&channel);
            channel.count_work(&spent);
            result
        };
        self.resources().workers.run(counted).await
    }

    fn count_work(&self, spent: &WorkDone) {
        self.metrics().decoded.inc_by(spent.decoded);
        self.resources().metrics.observe_stages(spent);
        self.count_pictures();
    }

    /// Whether work that was queued may still be done. Hundreds of viewers may have asked before the first was served.
    pub fn has_memory(&self) -> bool {
        self.is_playback() || self.memory_pressure() < Pressure::Exceeded
    }

    /// Returns once it is done, by whoever asked first.
    pub async fn decode(self: &Arc<Self>, decoding: Decoding) {
        let Some(queue) = decoding.queue() else { return };
        let work = |channel: &Self| {
            let spent = channel.has_memory().then(|| decoding.run(&channel.timeline, &channel.pool));
            ((), spent.unwrap_or_default())
        };
        _ = queue.get_or_try_init(|| self.work(work)).await;
    }

    /// Has the unit's picture searched for a flaw, once for all its readers. This one has been reading since then.
    pub async fn inspect(self: &Arc<Self>, unit: &Arc<Unit>, since: Instant) {
        let Some((picture, _)) = unit.coded().filter(|(picture, _)| !picture.inspection.is_initialized()) else {
            return;
        };
        // A playback waits for its reader.
        let now = Instant::now();
        let deadline = if self.is_playback() { now } else { unit.due.max(since) } + LONGEST_INSPECTION;
        if now > deadline || self.resources().level() >= Level::Thinning {
            return;
        }
        let own = unit.clone();
        let inspecting = picture.inspection.get_or_try_init(|| self.resources().workers.run(move || own.find_flaw()));
        _ = tokio::time::timeout_at(deadline.into(), inspecting).await;
    }

    /// Decodes a unit while its caller goes on, unless another is being decoded so.
    pub fn decode_ahead(self: &Arc<Self>, unit: Arc<Unit>) {
        let decoding = Decoding::new(unit);
        if decoding.queue().is_none() || self.recoding.is_decoding_ahead.swap(true, Ordering::Relaxed) {
            return;
        }
        let channel = self.clone();
        tokio::spawn(async move {
            channel.decode(decoding).await;
            channel.recoding.is_decoding_ahead.store(false, Ordering::Relaxed);
        });
    }

    /// For a unit that a viewer who may adapt has had untouched. In a long GOP, decoding keeps within reach of it.
    pub fn keep_warm(self: &Arc<Self>, unit: &Arc<Unit>, warmth: Warmth) {
        if !unit.is_reference() {
            return;
        }
        let last_seen = self.recoding.warmth_checked[warmth as usize].fetch_max(unit.number, Ordering::Relaxed);
        if last_seen >= unit.number
            || self.recoding.headroom.time() == Time::Lacking
            || self.resources().level() > Level::Normal
        {
            return;
        }
        let Some(backlog) = Backlog::of(&self.timeline, unit) else { return };
        let needs_key = unit.coded().is_some_and(|(_, coded)| coded.outline().refresh_limit.is_none());
        if self.recoding.headroom.seconds_for(backlog.decoding_seconds()) > warmth.longest_catch_up()
            || (needs_key && backlog.is_expiring())
        {
            self.decode_ahead(unit.clone());
        }
    }
}
