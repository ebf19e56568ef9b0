//! A fleet of nodes: which there are, where a new viewer goes, and requests for a viewer who watches at another. Without
//! a bus it is this node alone.

mod calls;
mod local_node;
mod membership;
pub mod protocol;
mod relay;
mod routes;

pub use routes::routes;

use crate::accounts::Accounts;
use crate::channel::{Channel, Channels, Owner};
use crate::metrics::Metrics;
use crate::resources::{Resources, Usage};
use crate::settings::{ChannelTag, Name, NodeUrl, Settings};
use crate::viewer::Viewers;
use calls::Calls;
use futures_util::future::BoxFuture;
use local_node::{LocalNode, Readings};
use parking_lot::{Mutex, MutexGuard};
use prometheus::{IntCounter, IntGauge};
use protocol::{Answer, NoNode, Order, Roster, SharedAreas, Stamp, Status};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::Notify;

/// A page is told of so many nodes to move to.
const MOST_FALLBACK_NODES: usize = 8;

/// Carries out an order for this node's viewer with a key.
pub type Obey = Box<dyn Fn(String, Order) -> BoxFuture<'static, Answer> + Send + Sync>;

pub struct Fleet {
    resources: Arc<Resources>,
    channels: Arc<Channels>,
    viewers: Arc<Viewers>,
    accounts: Arc<Accounts>,
    obey: Obey,
    /// Of the fleet that the roster and the shared areas belong to.
    name: Mutex<Option<Name>>,
    local_node: Mutex<LocalNode>,
    roster: Mutex<Roster>,
    shared_areas: Mutex<SharedAreas>,
    calls: Calls,
    /// There is something to send.
    has_outgoing: Notify,
    metrics: FleetMetrics,
}

struct FleetMetrics {
    placed: IntCounter,
    refused: IntCounter,
    nodes: IntGauge,
}

impl Fleet {
    pub fn new(
        channels: Arc<Channels>,
        viewers: Arc<Viewers>,
        accounts: Arc<Accounts>,
        obey: Obey,
        metrics: &Metrics,
    ) -> prometheus::Result<Self> {
        let joins = metrics.counters("joins_total", "Requests to be sent to the fleet's best node.", &["result"])?;
        Ok(Self {
            resources: viewers.resources.clone(),
            channels,
            viewers,
            accounts,
            obey,
            name: Mutex::default(),
            local_node: Mutex::default(),
            roster: Mutex::default(),
            shared_areas: Mutex::default(),
            calls: Calls::default(),
            has_outgoing: Notify::new(),
            metrics: FleetMetrics {
                placed: joins.with_label_values(&["placed"]),
                refused: joins.with_label_values(&["refused"]),
                nodes: metrics.gauge("fleet_nodes", "Nodes in the fleet, with this one.")?,
            },
        })
    }

    /// Where this node listens for HTTP.
    pub fn set_address(&self, address: SocketAddr) {
        self.local_node.lock().set_address(address);
    }

    pub fn set_channels(&self, settings: &Settings) {
        self.local_node.lock().set_channels(settings);
    }

    pub fn observe_load(&self, usage: &Usage) {
        self.local_node.lock().observe(usage, self.viewers.take_fetched_seconds());
    }

    /// Sets the gauges that are read only when they are scraped.
    pub fn update_metrics(&self) {
        self.metrics.nodes.set(self.roster().members().count() as i64);
    }

    /// For a new connection to the broker, from the address `local`.
    fn begin_session(&self, name: &Name, local: IpAddr) {
        let earlier = self.name.lock().replace(name.clone());
        if earlier.is_some_and(|earlier| earlier != *name) {
            *self.roster.lock() = Roster::default();
            *self.shared_areas.lock() = SharedAreas::default();
        }
        let mut local_node = self.local_node.lock();
        local_node.session = fastrand::u32(..);
        local_node.set_way_out(local);
    }

    pub fn name(&self) -> Name {
        self.local_node.lock().name(&self.resources.settings())
    }

    pub fn own_status(&self) -> Status {
        let readings = Readings {
            viewers: self.viewers.visitors(),
            workers: self.resources.workers.count,
            level: self.resources.level(),
            is_stopping: self.resources.stopping.is_cancelled(),
            joins: self.roster.lock().join_rate(),
        };
        self.local_node.lock().status(&self.resources.settings(), &readings)
    }

    /// With this node as it is now.
    fn roster(&self) -> MutexGuard<'_, Roster> {
        let status = self.own_status();
        let lineup = self.local_node.lock().lineup.clone();
        let mut roster = self.roster.lock();
        roster.set_own(status, lineup, Instant::now());
        roster.expire(Instant::now());
        roster
    }

    /// By name, with this one.
    pub fn members(&self) -> Vec<Status> {
        self.roster().members().cloned().collect()
    }

    /// The node that a new viewer of the channel should go to.
    pub fn place(&self, channel: &str) -> Result<Status, NoNode> {
        let placed = self.roster().place(ChannelTag::of(channel), Instant::now(), &mut fastrand::Rng::new()).cloned();
        let outcome = if placed.is_ok() { &self.metrics.placed } else { &self.metrics.refused };
        outcome.inc();
        placed
    }

    /// The nodes that have the channel, in the order to try them in.
    pub fn fallback_nodes(&self, channel: &str) -> Vec<NodeUrl> {
        let roster = self.roster();
        let fallback_nodes = roster.fallback_nodes(ChannelTag::of(channel), &mut fastrand::Rng::new());
        fallback_nodes.into_iter().take(MOST_FALLBACK_NODES).map(|status| status.url.clone()).collect()
    }

    /// Whether pages of that origin are served by a node of the fleet.
    pub fn is_fleet_origin(&self, origin: &str) -> bool {
        self.roster.lock().knows_origin(origin, Instant::now())
    }

    /// Tells the fleet of the areas that were just posted for a channel.
    pub fn share_areas(&self, channel: &Channel) {
        if self.resources.settings().is_in_fleet() && channel.owner() == Owner::Settings {
            let tag = ChannelTag::of(&channel.settings.name);
            let mut shared_areas = self.shared_areas.lock();
            shared_areas.post(tag, channel.focus.posted(), Stamp::now(), Instant::now());
            self.has_outgoing.notify_one();
        }
    }

    /// Gives a channel the areas that the fleet has for it.
    pub fn adopt_areas(&self, channel: &Channel) {
        let shared_areas = self.shared_areas.lock();
        if let Some(set) = shared_areas.get(ChannelTag::of(&channel.settings.name), Instant::now()) {
            channel.focus.set(&set);
        }
    }
}
