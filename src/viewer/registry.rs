//! The node's viewers: who is there, who has been, and when it lets one go.

use super::budgets::{BudgetReport, Divider};
use super::history::Visit;
use super::meter::ViewerMetrics;
use super::pass::cannot_keep_to;
use super::roll::Roll;
use super::succession::Succession;
use super::{EndReason, Transfer, Viewer};
use crate::channel::{Focus, Outage};
use crate::metrics::Metrics;
use crate::resources::Resources;
use crate::settings::Name;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use tokio::sync::Notify;
use tracing::info;

/// A viewer's areas outlast its connection by this long, so that a player may reconnect.
const KEY_MEMORY: Duration = Duration::from_secs(60);
/// A key that finds no room among the new ones is still among `keys`.
const MOST_NEW_KEYS: usize = 4096;
/// A channel's first pictures overstate its rate.
const SETTLING: Duration = Duration::from_secs(2);

/// What belongs to a viewer's key.
struct Keyed {
    focus: Arc<Focus>,
    used_at: Instant,
}

impl Keyed {
    fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.focus) > 1
    }
}

pub struct Viewers {
    pub resources: Arc<Resources>,
    pub(super) roll: Arc<Roll>,
    keys: Mutex<HashMap<String, Keyed>>,
    new_keys: Mutex<Vec<String>>,
    /// Notified when a viewer has come.
    pub arrival: Notify,
    /// Of video that players without a connection have fetched, since that was last asked.
    fetched_seconds: Mutex<f64>,
    pub(super) metrics: ViewerMetrics,
    pub(super) succession: Succession,
    pub(super) divider: Divider,
}

/// Those that count toward `max_viewers`. One that was replaced has handed its place on.
pub(super) fn count_visitors<'a>(viewers: impl Iterator<Item = &'a Arc<Viewer>>) -> usize {
    let fed = viewers.filter(|viewer| viewer.options.is_visitor() && viewer.transfer == Transfer::Feed);
    fed.filter(|viewer| viewer.end_reason.get() != Some(&EndReason::Replaced)).count()
}

impl Viewers {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            divider: Divider::new(resources.clone(), metrics)?,
            resources,
            roll: Arc::default(),
            keys: Mutex::default(),
            new_keys: Mutex::default(),
            arrival: Notify::new(),
            fetched_seconds: Mutex::default(),
            metrics: ViewerMetrics::new(metrics)?,
            succession: Succession::default(),
        })
    }

    pub fn get(&self, id: u64) -> Option<Arc<Viewer>> {
        self.roll.present.lock().get(&id).cloned()
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Viewer>> {
        self.roll.present.lock().values().cloned().collect()
    }

    /// How many take a feed, without the destinations that channels are pushed to.
    pub fn visitors(&self) -> usize {
        count_visitors(self.roll.present.lock().values())
    }

    pub fn focus_of(&self, key: &str) -> Option<Arc<Focus>> {
        self.keys.lock().get(key).map(|keyed| keyed.focus.clone())
    }

    pub fn keys(&self) -> Vec<String> {
        self.keys.lock().keys().cloned().collect()
    }

    /// Those that viewers have come with since the last call.
    pub fn take_new_keys(&self) -> Vec<String> {
        std::mem::take(&mut self.new_keys.lock())
    }

    /// The load of HLS players is judged by the segments that they fetch.
    pub fn count_segment(&self, seconds: f64) {
        *self.fetched_seconds.lock() += seconds;
    }

    pub fn take_fetched_seconds(&self) -> f64 {
        std::mem::take(&mut self.fetched_seconds.lock())
    }

    pub fn budgets(&self) -> Vec<BudgetReport> {
        self.divider.reports()
    }

    pub fn streams_by_account(&self) -> HashMap<Name, usize> {
        let mut streams = HashMap::new();
        for name in self.all().iter().filter_map(|viewer| viewer.counted_account()) {
            *streams.entry(name.clone()).or_default() += 1;
        }
        streams
    }

    /// In the order in which they ended.
    pub fn history(&self) -> Vec<Arc<Visit>> {
        self.roll.history.lock().visits()
    }

    /// It differs whenever the history does.
    pub fn history_revision(&self) -> u64 {
        self.roll.history.lock().revision()
    }

    pub fn restore_history(&self, visits: Vec<Visit>) {
        self.roll.restore(visits);
    }

    /// For a node that stops: those who have not gone yet enter the history.
    pub fn close(&self) {
        for viewer in self.all() {
            viewer.end(EndReason::NodeStopping);
            self.roll.strike_off(&viewer);
        }
    }

    /// Returns the areas of a key that a viewer has come with.
    pub(super) fn remember(&self, key: &str) -> Arc<Focus> {
        let mut new_keys = self.new_keys.lock();
        if new_keys.len() < MOST_NEW_KEYS {
            new_keys.push(key.into());
        }
        let mut keys = self.keys.lock();
        if keys.len() >= 2 * self.resources.settings().max_connections {
            keys.retain(|_, keyed| keyed.is_in_use());
        }
        keys.entry(key.into()).or_insert(Keyed { focus: Arc::default(), used_at: Instant::now() }).focus.clone()
    }

    /// Takes the channels' weights from the settings, and holds each viewer to what those now allow it.
    pub fn reload(&self) {
        let settings = self.resources.settings();
        self.divider.reload(&settings);
        let mut newer_streams = HashMap::<&Name, u32>::new();
        let all = self.all();
        for viewer in all.iter().rev() {
            viewer.review(&settings);
            let Some(name) = viewer.counted_account() else { continue };
            let newer = newer_streams.entry(name).or_default();
            let most = settings.accounts_in_force.named(name).and_then(|account| account.max_streams);
            if most.is_some_and(|most| *newer >= most) {
                viewer.end(EndReason::AccountChanged);
            }
            *newer += 1;
        }
    }

    /// Wants a call several times a second.
    pub fn keep_house(&self, now: Instant) {
        self.keys.lock().retain(|_, keyed| {
            if keyed.is_in_use() {
                keyed.used_at = now;
            }
            now - keyed.used_at < KEY_MEMORY
        });
        let mut staying: Vec<_> = self.all().into_iter().filter(|viewer| !viewer.ended.is_cancelled()).collect();
        let time = SystemTime::now();
        for viewer in &staying {
            if viewer.account.lock().as_ref().is_some_and(|account| account.has_expired(time)) {
                viewer.end(EndReason::AccountExpired);
            }
        }
        staying.retain(|viewer| viewer.transfer == Transfer::Feed);
        self.divider.divide(now, &staying);
        for viewer in &staying {
            if waits_in_vain(viewer) {
                info!(viewer = viewer.id, "the source gives nothing, so the viewer is let go");
                viewer.end(EndReason::SourceGone);
            } else if now - viewer.since > SETTLING && passes_its_cap(viewer) {
                viewer.end(EndReason::OverRate);
            }
        }
    }

    /// Sets the gauges that are read only when they are scraped.
    pub fn update_metrics(&self) {
        let waiting: u64 = self.all().iter().map(|viewer| viewer.status().waiting).sum();
        self.resources.metrics.queued_pictures.set(waiting as i64);
    }
}

fn waits_in_vain(viewer: &Viewer) -> bool {
    let Some(outage) = viewer.channel.outage().filter(|_| viewer.is_live()) else { return false };
    let status = viewer.status();
    status.bytes == 0 || (outage == Outage::Final && status.waiting == 0)
}

fn passes_its_cap(viewer: &Viewer) -> bool {
    let cap = viewer.account_cap().filter(|_| !viewer.options.player.only_listens);
    cap.is_some_and(|cap| cannot_keep_to(&viewer.current_channel(), cap))
}
