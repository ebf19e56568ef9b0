//! Channels and viewers: who gets which rendition.

mod admission;
mod bus;
mod channel;
mod channel_id;
mod delivery;
mod derived;
mod focus;
mod layered;
mod metrics;
mod mode;
mod overload;
mod preview;
mod reel;
mod timeshift;
mod viewer;

pub use admission::Refusal;
pub use bus::Unrelayed;
#[cfg(any(test, feature = "internals"))]
pub use channel::rejoin::Rejoin;
pub use channel::{Channel, SourceState};
pub use delivery::datagrams::Datagrams;
pub use delivery::simulated::SimulatedLink;
pub use delivery::tcp::{Grain, send, send_framed};
pub use derived::{Player, Unplayable};
pub use focus::Focus;
pub use mode::Mode;
pub use overload::governor::Level;
pub use overload::quota::Client;
pub use overload::seats::Seat;
pub use preview::NoPreview;
pub use reel::{Reel, Take};
pub use timeshift::{Cue, Download, Unsteerable};
pub use viewer::feed::{Feed, Next};
pub use viewer::{Packing, Pass, Viewer, Wishes, read_switch};

use crate::guide::Guide;
use crate::net::{Endpoint, Locator};
use crate::settings::{ChannelSettings, Settings};
use crate::state::State;
use crate::store::{Recording, Store};
use channel::contention::Contention;
use metrics::Metrics;
use overload::governor::Governor;
use overload::quota::Quota;
use overload::workers::Workers;
use parking_lot::{Mutex, RwLock};
use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

/// Groups that udpxy's URLs may have open at once.
const MOST_GROUPS: usize = 256;
/// A viewer's areas outlast its connection by this long, so that a player may reconnect.
const KEY_MEMORY: Duration = Duration::from_secs(60);
/// A disk that takes longer is left with segments for the next start to mend.
const STORE_CLOSING: Duration = Duration::from_secs(3);
const TICK: Duration = Duration::from_millis(250);

pub struct Node {
    settings: RwLock<Arc<Settings>>,
    channels: RwLock<BTreeMap<String, Arc<Channel>>>,
    /// Where the configured sources listen.
    taken: tokio::sync::watch::Sender<Vec<SocketAddr>>,
    /// Changes once new settings are in force.
    applied: tokio::sync::watch::Sender<()>,
    contention: Contention,
    viewers: Mutex<BTreeMap<u64, Arc<Viewer>>>,
    /// By viewer key, with when each was last in use.
    keys: Mutex<HashMap<String, (Arc<Focus>, Instant)>>,
    last_id: AtomicU64,
    /// The ordinary ones, and the reserve.
    seats: Mutex<[overload::seats::Seats; 2]>,
    pub metrics: Metrics,
    workers: Workers,
    video_conversions: Quota,
    sound_conversions: Quota,
    playbacks: Quota,
    /// Channels on demand that are open with nobody watching.
    lingering: Quota,
    /// In bytes, with its limit where the settings give none.
    memory: Quota,
    default_memory: u64,
    /// The bytes of large answers that their clients have yet to read.
    pub unread_answers: Quota,
    pub guide: Guide,
    store: Option<Arc<Store>>,
    loaded_segments: timeshift::LoadedSegments,
    /// For new connections to `tls_listen`.
    pub tls: RwLock<Option<Arc<rustls::ServerConfig>>>,
    previewing: tokio::sync::Mutex<()>,
    governor: Governor,
    fleet: bus::Fleet,
    bus_clients: Mutex<Vec<tokio::task::JoinHandle<()>>>,
    pub stopping: CancellationToken,
    /// Only under `avtd demo`.
    pub demo: std::sync::OnceLock<SimulatedLink>,
}

impl Node {
    pub async fn start(settings: Settings, state: &State) -> Result<Arc<Self>, String> {
        let metrics = Metrics::new().map_err(|fault| fault.to_string())?;
        let workers = Workers::start(settings.workers).map_err(|error| format!("cannot start the workers: {error}"))?;
        let store = settings.store.as_deref().map(Store::open).transpose()?;
        if let Some(store) = &store {
            store.start_keeper().map_err(|error| format!("cannot start recording: {error}"))?;
        }
        let node = Arc::new(Self {
            settings: RwLock::default(),
            channels: RwLock::default(),
            taken: Default::default(),
            applied: Default::default(),
            contention: Contention::default(),
            viewers: Mutex::default(),
            keys: Mutex::default(),
            last_id: AtomicU64::default(),
            seats: Mutex::default(),
            metrics,
            workers,
            video_conversions: Quota::default(),
            sound_conversions: Quota::default(),
            playbacks: Quota::default(),
            lingering: Quota::default(),
            memory: Quota::default(),
            default_memory: overload::memory::default_budget(),
            unread_answers: Quota::default(),
            guide: Guide::new(&state.image_key().map_err(|fault| fault.to_string())?, state.scratch_folder()),
            store,
            loaded_segments: Default::default(),
            tls: RwLock::default(),
            previewing: Default::default(),
            governor: Governor::default(),
            fleet: Default::default(),
            bus_clients: Mutex::default(),
            stopping: CancellationToken::new(),
            demo: Default::default(),
        });
        node.apply(settings).await;
        tokio::spawn(node.stopping.clone().run_until_cancelled_owned(node.clone().keep_house()));
        tokio::spawn(overload::memory::keep_releasing());
        if node.store.is_some() {
            tokio::spawn(node.stopping.clone().run_until_cancelled_owned(timeshift::keep_reversing(node.clone())));
        }
        Ok(node)
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    /// Takes new settings. A channel keeps running, with its viewers, unless its source changes.
    pub async fn apply(self: &Arc<Self>, settings: Settings) {
        let settings = Arc::new(settings);
        *self.settings.write() = settings.clone();
        for viewer in self.viewers().iter().filter(|viewer| !viewer.wishes.pass.holds(&settings)) {
            viewer.ended.cancel();
        }
        let wanted: HashMap<_, _> = settings.channels.iter().map(|channel| (&channel.name.0, channel)).collect();
        let stays = |channel: &Channel| match channel.group() {
            Some(group) => settings.udpxy_allow.iter().any(|range| range.contains(&group)),
            None => wanted.get(&channel.settings.name.0).is_some_and(|wanted| wanted.runs_like(&channel.settings)),
        };
        let gone: Vec<_> = self.channels.write().extract_if(.., |_, channel| !stays(channel)).collect();
        for (_, channel) in gone {
            channel.stop().await;
            self.metrics.forget(&channel.settings.name);
        }
        let sources = settings.channels.iter().flat_map(ChannelSettings::sources);
        self.taken.send_replace(sources.filter_map(Locator::listens_on).collect());
        let mut started = Vec::new();
        let mut recordings = self.arrange_store(&settings);
        for wanted in &settings.channels {
            let recording = recordings.remove(wanted.name.as_str());
            let running = self.channels.read().get(&wanted.name.0).cloned();
            let channel = running.unwrap_or_else(|| {
                let channel = self.start_channel(wanted.clone(), false, recording.clone());
                self.channels.write().insert(wanted.name.0.clone(), channel.clone());
                started.push(channel.clone());
                channel
            });
            channel.set_backup(wanted);
            channel.detected.configure(wanted);
            channel.set_recording(recording);
            delivery::push::arrange(self, &channel, &wanted.pushes);
        }
        self.fleet.standing.lock().set_channels(&settings);
        if settings.is_in_fleet() {
            started.iter().for_each(|channel| self.adopt_areas(channel));
        }
        self.applied.send_replace(());
        futures_util::future::join_all(started.iter().map(|channel| channel.listening())).await;
    }

    pub fn channel(&self, name: &str) -> Option<Arc<Channel>> {
        self.channel_or_group(name).filter(|channel| channel.group().is_none())
    }

    pub fn channel_or_group(&self, name: &str) -> Option<Arc<Channel>> {
        self.channels.read().get(name).cloned()
    }

    pub fn channels(&self) -> Vec<Arc<Channel>> {
        self.channels.read().values().cloned().collect()
    }

    /// A channel for a multicast group that a viewer named. It goes once nobody holds it.
    pub fn group(self: &Arc<Self>, endpoint: Endpoint) -> Result<Arc<Channel>, Refusal> {
        let (name, mut channels) =
            (format!("udp/{}", Endpoint { interface: None, ..endpoint.clone() }), self.channels.write());
        if !channels.contains_key(&name) && channels.range("udp/".to_owned().."udp0".to_owned()).count() >= MOST_GROUPS
        {
            return Err(Refusal::TooManyGroups);
        }
        let settings = ChannelSettings { on_demand: true, ..ChannelSettings::new(&name, Locator::Udp(endpoint)) };
        let channel = channels.entry(name).or_insert_with(|| self.start_channel(settings, true, None));
        channel.touch();
        Ok(channel.clone())
    }

    pub fn viewer(&self, id: u64) -> Option<Arc<Viewer>> {
        self.viewers.lock().get(&id).cloned()
    }

    pub fn viewers(&self) -> Vec<Arc<Viewer>> {
        self.viewers.lock().values().cloned().collect()
    }

    pub fn focus_of(&self, key: &str) -> Option<Arc<Focus>> {
        self.keys.lock().get(key).map(|(focus, _)| focus.clone())
    }

    pub fn level(&self) -> Level {
        self.governor.level()
    }

    /// Refuses new viewers, and gives the others a moment to be sent the rest of their picture.
    pub async fn drain(&self) {
        self.stopping.cancel();
        let deadline = Instant::now() + *self.settings().drain;
        while !self.viewers.lock().is_empty() && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.leave_bus().await;
        if let Some(store) = self.store.clone() {
            _ = tokio::time::timeout(STORE_CLOSING, tokio::task::spawn_blocking(move || store.close())).await;
        }
    }

    async fn keep_house(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICK).await;
            let (now, usage) = (Instant::now(), self.workers.usage());
            self.metrics.observe_load(&usage, self.governor.steer(&usage));
            self.fleet.standing.lock().observe(&usage);
            self.keys.lock().retain(|_, (focus, used)| {
                *used = if Arc::strong_count(focus) > 1 { now } else { *used };
                now - *used < KEY_MEMORY
            });
            let (groups, linger) = ("udp/".to_owned().."udp0".to_owned(), *self.settings().linger);
            self.channels
                .write()
                .extract_if(groups, |_, channel| !channel.is_wanted(linger.max(TICK)))
                .for_each(|(_, channel)| channel.stopped.cancel());
        }
    }

    fn start_channel(
        self: &Arc<Self>,
        settings: ChannelSettings,
        is_group: bool,
        recording: Option<Arc<Recording>>,
    ) -> Arc<Channel> {
        let channel = Arc::new(Channel::new(settings, is_group, self.stopping.child_token()));
        channel.set_recording(recording);
        *channel.task.lock() = Some(tokio::spawn(channel::intake::supervise(self.clone(), channel.clone())));
        channel
    }
}
