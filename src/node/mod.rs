//! Puts a node together from its parts, applies its settings, and stops it.
//!
//! Only the command line knows the whole. A route's handler, like any other part, is given just the parts that it needs.

mod router;

use crate::accounts::{Accounts, HistoryFile};
use crate::api::preview::Previews;
use crate::bus::Bus;
use crate::channel::{Channels, Muxes, Owner, Publishers, Recorder};
use crate::channel_api::StoredChannels;
use crate::configuration::{Change, Configuration};
use crate::demo::Demo;
use crate::fleet::Fleet;
use crate::guide::Guide;
use crate::http::Server;
use crate::integrations::frigate::Frigate;
use crate::integrations::home_assistant::HomeAssistant;
use crate::metrics::Metrics;
use crate::output::hls::{HlsPlayers, HlsWindows};
use crate::output::push::Pushes;
use crate::output::stream::Groups;
use crate::output::webrtc::WebRtc;
use crate::resources::{Resources, Workers};
use crate::settings::{ChannelSettings, Settings};
use crate::source::SourceUrl;
use crate::source::publishing::Gate;
use crate::state::{State, StateError};
use crate::television::{Lineups, Television, serve_discovery};
use crate::timeshift::store::{Store, StoreError};
use crate::timeshift::{Timeshift, keep_tending};
use crate::viewer::Viewers;
use axum::extract::FromRef;
use prometheus::IntCounterVec;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

/// How often the workers' load is judged, and how often viewers are looked over.
const LOAD_TICK: Duration = Duration::from_millis(250);
const VIEWER_TICK: Duration = Duration::from_millis(100);
const DRAIN_TICK: Duration = Duration::from_millis(10);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot start the workers: {0}")]
    Workers(io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("cannot start recording: {0}")]
    Recording(io::Error),
    #[error(transparent)]
    State(#[from] StateError),
    #[error(transparent)]
    Metrics(#[from] prometheus::Error),
}

#[derive(Clone, FromRef)]
pub struct Node {
    pub resources: Arc<Resources>,
    pub channels: Arc<Channels>,
    pub viewers: Arc<Viewers>,
    pub configuration: Arc<Configuration>,
    pub demo: Arc<Demo>,
    pub webrtc: Arc<WebRtc>,
    stored_channels: Arc<StoredChannels>,
    muxes: Arc<Muxes>,
    groups: Arc<Groups>,
    hls: Arc<HlsWindows>,
    hls_players: Arc<HlsPlayers>,
    accounts: Arc<Accounts>,
    history: Arc<HistoryFile>,
    pushes: Arc<Pushes>,
    timeshift: Arc<Timeshift>,
    bus: Arc<Bus>,
    fleet: Arc<Fleet>,
    guide: Arc<Guide>,
    previews: Arc<Previews>,
    metrics: Arc<Metrics>,
    #[from_ref(skip)]
    reloads: IntCounterVec,
}

impl Node {
    pub async fn start(settings: Settings, state: Arc<State>) -> Result<Self, StartError> {
        let workers = Workers::start(settings.workers).map_err(StartError::Workers)?;
        let store = settings.store.as_deref().map(Store::open).transpose()?;
        if let Some(store) = &store {
            store.start_keeper().map_err(StartError::Recording)?;
        }
        let has_store = store.is_some();
        let (configuration, changes) = Configuration::new(state.clone());
        let stored_channels = Arc::new(StoredChannels::open(state.clone())?);
        configuration.add(stored_channels.clone());
        let lineups = Arc::new(Lineups::open(state.clone()));
        configuration.add(lineups.clone());
        let accounts = Arc::new(Accounts::open(state.clone())?);
        configuration.add(accounts.clone());
        let configuration = Arc::new(configuration);
        let guide = Guide::new(state.clone(), configuration.clone())?;
        let node = Self::assemble(workers, store, guide, configuration, stored_channels, accounts)?;
        node.spawn(node.clone().apply_changes(changes));
        node.configuration.reload(settings).await?;
        node.spawn(node.television(lineups).follow());
        node.spawn(node.accounts.clone().follow_fleet(node.configuration.clone()));
        node.spawn(node.history.clone().keep_saving());
        node.spawn(node.clone().watch_load());
        node.spawn(node.clone().watch_viewers());
        node.spawn(node.clone().watch_multicast_groups());
        tokio::spawn(crate::resources::keep_releasing());
        if has_store {
            node.spawn(keep_tending(node.timeshift.clone()));
        }
        Ok(node)
    }

    fn assemble(
        workers: Workers,
        store: Option<Arc<Store>>,
        guide: Guide,
        configuration: Arc<Configuration>,
        stored_channels: Arc<StoredChannels>,
        accounts: Arc<Accounts>,
    ) -> prometheus::Result<Self> {
        let metrics = Arc::new(Metrics::new()?);
        let resources = Arc::new(Resources::new(workers, &metrics)?);
        let channels = Arc::new(Channels::new(resources.clone(), &metrics)?);
        let viewers = Arc::new(Viewers::new(resources.clone(), &metrics)?);
        let timeshift = Arc::new(Timeshift::new(resources.clone(), store, &metrics)?);
        let obey = crate::api::obey(viewers.clone(), timeshift.clone());
        let reloads = metrics.counters("reloads_total", "Reloads of the settings.", &["result"])?;
        ["ok", "failed"].iter().for_each(|result| _ = reloads.with_label_values(&[result]));
        Ok(Self {
            configuration,
            stored_channels,
            demo: Arc::default(),
            webrtc: Arc::default(),
            muxes: Arc::new(Muxes::new(channels.clone(), &metrics)?),
            groups: Arc::new(Groups::new(channels.clone())),
            hls: Arc::new(HlsWindows::new(viewers.clone())),
            hls_players: Arc::new(HlsPlayers::new(viewers.clone())),
            history: Arc::new(accounts.open_history(viewers.clone())),
            pushes: Arc::new(Pushes::new(viewers.clone())),
            bus: Arc::new(Bus::new(resources.clone(), &metrics)?),
            fleet: Arc::new(Fleet::new(channels.clone(), viewers.clone(), accounts.clone(), obey, &metrics)?),
            accounts,
            guide: Arc::new(guide),
            previews: Arc::new(Previews::new(resources.clone())),
            resources,
            channels,
            viewers,
            timeshift,
            metrics,
            reloads,
        })
    }

    /// It runs until the node stops.
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.resources.stopping.clone().run_until_cancelled_owned(task));
    }

    fn television(&self, lineups: Arc<Lineups>) -> Television {
        Television {
            lineups,
            guide: self.guide.clone(),
            configuration: self.configuration.clone(),
            resources: self.resources.clone(),
            channels: self.channels.clone(),
            timeshift: self.timeshift.clone(),
        }
    }

    /// For when it listens for HTTP, at `address`.
    pub fn be_discoverable(&self, address: SocketAddr) {
        tokio::spawn(serve_discovery(self.resources.clone(), address));
    }

    /// For the servers that take publishers.
    pub fn gate(&self) -> Arc<dyn Gate> {
        Arc::new(Publishers { channels: self.channels.clone(), resources: self.resources.clone() })
    }

    pub fn http_server(&self) -> Server {
        let fleet = self.fleet.clone();
        let is_fleet_origin = Box::new(move |origin: &str| fleet.is_fleet_origin(origin));
        Server::new(self.resources.clone(), router::router(self.clone()), is_fleet_origin)
    }

    /// For when it listens for HTTP, at `address`.
    pub fn join_bus(&self, address: SocketAddr) {
        self.fleet.set_address(address);
        self.bus.join(self.fleet.clone());
        self.bus.join(Arc::new(Frigate { channels: self.channels.clone() }));
        self.bus.join(Arc::new(HomeAssistant { channels: self.channels.clone(), fleet: self.fleet.clone() }));
    }

    pub fn count_reload(&self, has_worked: bool) {
        self.reloads.with_label_values(&[if has_worked { "ok" } else { "failed" }]).inc();
    }

    async fn apply_changes(self, mut changes: mpsc::Receiver<Change>) {
        while let Some(Change { settings, done }) = changes.recv().await {
            self.apply(settings).await;
            drop(done);
        }
    }

    /// Takes new settings. Returns once the sources that others send to can take their packets.
    async fn apply(&self, settings: Settings) {
        let settings = Arc::new(settings);
        self.resources.set_settings(settings.clone());
        self.viewers.reload();
        self.groups.close_unwanted(&settings).await;
        // All go before any starts, since one may take over another's port.
        self.remove_outdated_channels(&settings).await;
        let sources = settings.channels.iter().flat_map(ChannelSettings::sources);
        self.channels.reserve_ports(sources.filter_map(SourceUrl::listens_on).collect());
        self.timeshift.arrange(&settings);
        let mut all = Vec::new();
        for wanted in &settings.channels {
            let recorder = self.timeshift.recording(&wanted.name).map(|recording| recording as Arc<dyn Recorder>);
            all.push(self.channels.upsert(Owner::Settings, wanted, recorder).await);
        }
        self.muxes.arrange(&settings);
        let of_channels = all.iter().zip(&settings.channels).map(|(own, wanted)| (own.channel.clone(), &wanted.pushes));
        let of_muxes = settings.muxes.iter().filter_map(|mux| Some((self.muxes.get(&mux.name)?, &mux.pushes)));
        let pushed: Vec<_> = of_channels.chain(of_muxes).collect();
        self.pushes.arrange(pushed.iter().flat_map(|(channel, pushes)| pushes.iter().map(move |push| (channel, push))));
        self.fleet.set_channels(&settings);
        let started: Vec<_> = all.iter().filter(|own| own.is_new).map(|own| &own.channel).collect();
        if settings.is_in_fleet() {
            started.iter().for_each(|channel| self.fleet.adopt_areas(channel));
        }
        self.resources.reloaded.send_replace(());
        futures_util::future::join_all(started.iter().map(|channel| channel.listening())).await;
    }

    /// Those that the settings no longer have, or have with another source.
    async fn remove_outdated_channels(&self, settings: &Settings) {
        let wanted: HashMap<_, _> = settings.channels.iter().map(|channel| (&channel.name.0, channel)).collect();
        for channel in self.channels.all().iter().filter(|channel| channel.owner() == Owner::Settings) {
            let name = &channel.settings.name.0;
            if !wanted.get(name).is_some_and(|wanted| wanted.runs_like(&channel.settings)) {
                self.channels.remove(name).await;
            }
        }
    }

    /// Refuses new viewers, and gives the others a moment to be sent the rest of their picture.
    pub async fn drain(&self) {
        self.resources.stopping.cancel();
        let deadline = Instant::now() + *self.resources.settings().drain;
        while !self.viewers.all().is_empty() && Instant::now() < deadline {
            tokio::time::sleep(DRAIN_TICK).await;
        }
        self.viewers.close();
        self.history.save().await;
        self.bus.leave().await;
        tokio::join!(self.timeshift.close(), self.guide.save());
    }

    async fn watch_load(self) {
        loop {
            tokio::time::sleep(LOAD_TICK).await;
            let usage = self.resources.workers.usage();
            self.resources.observe_load(&usage);
            self.fleet.observe_load(&usage);
            self.muxes.update_metrics();
        }
    }

    async fn watch_viewers(self) {
        loop {
            tokio::time::sleep(VIEWER_TICK).await;
            self.viewers.keep_house(Instant::now());
        }
    }

    /// Closing one may take a while, and budgets must be divided meanwhile.
    async fn watch_multicast_groups(self) {
        loop {
            tokio::time::sleep(VIEWER_TICK).await;
            self.groups.close_unwanted(&self.resources.settings()).await;
        }
    }
}
