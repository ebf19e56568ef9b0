//! The node's viewers: which ones it takes, why it refuses the rest, and when it lets one go.

use super::budgets::{BudgetReport, Divider, Group};
use super::feed::Feed;
use super::meter::ViewerMetrics;
use super::options::ViewerOptions;
use super::succession::{Succession, Superseded};
use super::{Sharing, Viewer};
use crate::channel::{Channel, Focus, Outage};
use crate::metrics::Metrics;
use crate::resources::{Refusal, Resources};
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tracing::info;

/// A viewer's areas outlast its connection by this long, so that a player may reconnect.
const KEY_MEMORY: Duration = Duration::from_secs(60);
/// A key that finds no room among the new ones is still among `keys`.
const MOST_NEW_KEYS: usize = 4096;
/// An output lets go of a viewer that has been ended within this time.
const LEAVING: Duration = Duration::from_secs(2);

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

type List = Arc<Mutex<BTreeMap<u64, Arc<Viewer>>>>;

pub struct Viewers {
    pub resources: Arc<Resources>,
    all: List,
    last_id: AtomicU64,
    keys: Mutex<HashMap<String, Keyed>>,
    new_keys: Mutex<Vec<String>>,
    /// Notified when a viewer has come.
    pub arrival: Notify,
    /// Of video that players without a connection have fetched, since that was last asked.
    fetched_seconds: Mutex<f64>,
    metrics: ViewerMetrics,
    succession: Succession,
    divider: Divider,
}

fn count_visitors(viewers: &BTreeMap<u64, Arc<Viewer>>) -> usize {
    viewers.values().filter(|viewer| viewer.options.is_visitor()).count()
}

impl Viewers {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            divider: Divider::new(resources.clone(), metrics)?,
            resources,
            all: List::default(),
            last_id: AtomicU64::default(),
            keys: Mutex::default(),
            new_keys: Mutex::default(),
            arrival: Notify::new(),
            fetched_seconds: Mutex::default(),
            metrics: ViewerMetrics::new(metrics)?,
            succession: Succession::default(),
        })
    }

    pub fn get(&self, id: u64) -> Option<Arc<Viewer>> {
        self.all.lock().get(&id).cloned()
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Viewer>> {
        self.all.lock().values().cloned().collect()
    }

    /// How many there are, without the destinations that channels are pushed to.
    pub fn visitors(&self) -> usize {
        count_visitors(&self.all.lock())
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

    /// An HLS player keeps no connection, so it is known only by the segments that it fetches.
    pub fn count_segment(&self, seconds: f64) {
        *self.fetched_seconds.lock() += seconds;
    }

    pub fn take_fetched_seconds(&self) -> f64 {
        std::mem::take(&mut self.fetched_seconds.lock())
    }

    fn check_room(&self, viewers: &BTreeMap<u64, Arc<Viewer>>) -> Result<(), Refusal> {
        let reached = self.resources.settings().max_viewers.filter(|&most| count_visitors(viewers) >= most);
        reached.map_or(Ok(()), |most| Err(Refusal::Full(most)))
    }

    /// Whether a new viewer who needs no recoding would be taken.
    pub fn vacancy(&self) -> Result<(), Refusal> {
        self.resources.check_running()?;
        self.check_room(&self.all.lock())
    }

    /// Whether this viewer would be taken now. It is asked before any work is begun for one.
    pub fn check(&self, channel: &Channel, options: &ViewerOptions) -> Result<(), Refusal> {
        self.resources.check_running()?;
        if options.needs_recoding(channel) {
            self.resources.check_cpu()?;
        }
        if options.is_visitor() { self.vacancy() } else { Ok(()) }
    }

    /// Whether its budgets have room for a viewer at that address. It is asked where `admit` would come too late to say why.
    pub fn check_budgets(&self, channel: &Channel, address: IpAddr, options: &ViewerOptions) -> Result<(), Refusal> {
        self.divider.admit(channel, address, options, self.all.lock().values()).map(drop)
    }

    /// For each request of a player that keeps no connection. It fails if its budgets have no room for a newcomer.
    pub fn admit_downloader(&self, address: IpAddr) -> Result<(), Refusal> {
        let outcome = self.divider.admit_downloader(address, self.all.lock().values());
        outcome.inspect_err(|refusal| self.resources.count_refusal(refusal))
    }

    pub fn budgets(&self) -> Vec<BudgetReport> {
        self.divider.reports()
    }

    /// Runs `admitting` once that player's older streams have gone, so that they do not count against its new one.
    pub async fn succeed<T>(
        &self,
        player_id: Option<&str>,
        admitting: impl Future<Output = T>,
    ) -> Result<T, Superseded> {
        let Some(player_id) = player_id else { return Ok(admitting.await) };
        let replacing = async {
            let is_own = |viewer: &Arc<Viewer>| viewer.options.player_id.as_deref() == Some(player_id);
            for older in self.all().into_iter().filter(is_own) {
                older.ended.cancel();
                _ = tokio::time::timeout(LEAVING, older.left.cancelled()).await;
            }
            admitting.await
        };
        self.succession.run(player_id, replacing).await
    }

    /// The viewer is listed until its feed is dropped.
    pub fn admit(
        &self,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        options: ViewerOptions,
    ) -> Result<Feed, Refusal> {
        self.try_admit(channel, peer, protocol, options).inspect_err(|refusal| self.resources.count_refusal(refusal))
    }

    fn try_admit(
        &self,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        options: ViewerOptions,
    ) -> Result<Feed, Refusal> {
        self.check(&channel, &options)?;
        let bytes_per_second = channel.bytes_per_second().max(channel.root().bytes_per_second());
        let own_bytes = (options.packing.held_seconds() * bytes_per_second) as u64;
        let own_memory = self.resources.take_memory(own_bytes, options.client)?;
        let mut all = self.all.lock();
        if options.is_visitor() {
            self.check_room(&all)?;
        }
        let allotment = self.divider.admit(&channel, peer.ip(), &options, all.values())?;
        let members =
            |group: &Group| all.values().filter_map(|own| own.group.as_ref()).filter(|own| own.id == group.id).count();
        let group = self.divider.groups.join(&options, &self.resources.settings(), members)?;
        let focus = options.key.as_deref().map_or_else(Arc::default, |key| self.remember(key));
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let viewer = Arc::new(Viewer::new(id, channel, peer, protocol, options, Sharing { focus, allotment, group }));
        all.insert(id, viewer.clone());
        drop(all);
        self.arrival.notify_one();
        // A reload may have taken its token away since that was checked.
        if !viewer.options.pass.holds(&self.resources.settings()) {
            viewer.ended.cancel();
        }
        let list = self.all.clone();
        let unlist = move || {
            list.lock().remove(&id);
            drop(own_memory);
        };
        Ok(Feed::new(viewer, self.metrics.clone(), Box::new(unlist)))
    }

    /// Returns the areas of a key that a viewer has come with.
    fn remember(&self, key: &str) -> Arc<Focus> {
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

    /// Takes the channels' weights from the settings, and ends the viewers whose tokens those no longer have.
    pub fn reload(&self) {
        let settings = self.resources.settings();
        self.divider.reload(&settings);
        for viewer in self.all().iter().filter(|viewer| !viewer.options.pass.holds(&settings)) {
            viewer.ended.cancel();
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
        let staying: Vec<_> = self.all().into_iter().filter(|viewer| !viewer.ended.is_cancelled()).collect();
        self.divider.divide(now, &staying);
        for viewer in &staying {
            if waits_in_vain(viewer) {
                info!(viewer = viewer.id, "the source gives nothing, so the viewer is let go");
                viewer.ended.cancel();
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
