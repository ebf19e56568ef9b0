//! What a node can tell of itself: its name, its address, its channels and its load.

use super::protocol::{MOST_LISTED, NodeState, Status};
use crate::channel::{Channel, SourceState, ViewerMode};
use crate::resources::{Level, Usage};
use crate::settings::{ChannelTag, Name, NodeUrl, Settings};
use crate::viewer::Viewer;
use nix::net::if_::InterfaceFlags;
use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

/// Without `max_viewers`, so many viewers for each worker count as a full load.
const VIEWERS_PER_WORKER: usize = 100;
/// The seconds that the workers' time, and the fetches of HLS segments, are averaged over.
const CPU_SECONDS: f64 = 2.0;
const HLS_SECONDS: f64 = 10.0;

/// What changes from one moment to the next.
pub struct Readings {
    pub viewers: usize,
    pub workers: usize,
    pub level: Level,
    pub is_stopping: bool,
    pub joins: f64,
}

pub struct LocalNode {
    host: String,
    /// Where it listens, and the same with an address in place of a wildcard.
    listening: SocketAddr,
    reachable: SocketAddr,
    pub session: u32,
    /// In order.
    pub lineup: Arc<[ChannelTag]>,
    pub channel_names: HashMap<ChannelTag, String>,
    rendering: Vec<ChannelTag>,
    silent: Vec<ChannelTag>,
    cpu: f64,
    /// HLS players keep no connection, so they are counted by the seconds of video that are fetched in a second.
    hls_viewers: f64,
}

impl Default for LocalNode {
    fn default() -> Self {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        Self {
            host: std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or("avtd".into()),
            listening: address,
            reachable: address,
            session: 0,
            lineup: Arc::default(),
            channel_names: HashMap::new(),
            rendering: Vec::new(),
            silent: Vec::new(),
            cpu: 0.0,
            hls_viewers: 0.0,
        }
    }
}

/// The first that another host could reach.
fn interface_address() -> Option<IpAddr> {
    let mut interfaces = nix::ifaddrs::getifaddrs().ok()?;
    interfaces.find_map(|interface| {
        let address = interface.address?.as_sockaddr_in()?.ip();
        (interface.flags.contains(InterfaceFlags::IFF_RUNNING) && !address.is_loopback()).then_some(address.into())
    })
}

impl LocalNode {
    pub fn set_address(&mut self, address: SocketAddr) {
        self.listening = address;
        self.set_way_out(Ipv4Addr::LOCALHOST.into());
    }

    /// A node that listens on every address names the one that it reaches the broker from.
    pub fn set_way_out(&mut self, local: IpAddr) {
        self.reachable = self.listening;
        if self.listening.ip().is_unspecified() {
            let is_usable = !local.is_loopback() && (local.is_ipv4() || self.listening.is_ipv6());
            let address = if is_usable { Some(local) } else { interface_address() };
            self.reachable.set_ip(address.unwrap_or(Ipv4Addr::LOCALHOST.into()));
        }
    }

    pub fn set_channels(&mut self, settings: &Settings) {
        let named = settings.channels.iter().map(|channel| (ChannelTag::of(&channel.name), channel.name.0.clone()));
        self.channel_names = named.collect();
        self.lineup = self.channel_names.keys().copied().collect::<BTreeSet<_>>().into_iter().collect();
    }

    /// `fetched_seconds` are those of the HLS segments that were fetched meanwhile.
    pub fn observe(&mut self, usage: &Usage, fetched_seconds: f64) {
        self.cpu += (usage.busy - self.cpu) * (usage.seconds / CPU_SECONDS).min(1.0);
        self.hls_viewers = self.hls_viewers * (-usage.seconds / HLS_SECONDS).exp() + fetched_seconds / HLS_SECONDS;
    }

    /// Looks at what each channel is doing.
    pub fn survey(&mut self, channels: &[Arc<Channel>], viewers: &[Arc<Viewer>]) {
        let listed = |channels: Vec<&Channel>| {
            let names: BTreeSet<_> = channels.iter().map(|channel| channel.settings.name.as_str()).collect();
            names.into_iter().take(MOST_LISTED).map(ChannelTag::of).collect()
        };
        let frugal = viewers.iter().filter(|viewer| viewer.status().mode == ViewerMode::Frugal && viewer.is_live());
        let all = || channels.iter().map(Arc::as_ref);
        let converted = all().filter(|channel| channel.audience.followers() > 0);
        self.rendering = listed(frugal.map(|viewer| viewer.channel.root()).chain(converted).collect());
        self.silent = listed(all().filter(|channel| channel.state() == SourceState::Silent).collect());
    }

    pub fn name(&self, settings: &Settings) -> Name {
        settings.node_name.as_deref().cloned().unwrap_or_else(|| Name::of_host(&self.host, self.listening.port()))
    }

    pub fn url(&self, settings: &Settings) -> NodeUrl {
        let public = settings.public_url.as_ref().and_then(|url| NodeUrl::try_from(url.0.clone()).ok());
        public.unwrap_or_else(|| NodeUrl::of_address(self.reachable))
    }

    pub fn status(&self, settings: &Settings, readings: &Readings) -> Status {
        let state = if readings.is_stopping {
            NodeState::Draining
        } else if readings.level >= Level::Merging {
            NodeState::Overloaded
        } else if settings.max_viewers.is_some_and(|most| readings.viewers >= most) {
            NodeState::Full
        } else {
            NodeState::Ready
        };
        Status {
            node: self.name(settings),
            session: self.session,
            url: self.url(settings),
            release: env!("CARGO_PKG_VERSION").into(),
            state,
            viewers: readings.viewers as u32 + self.hls_viewers.round() as u32,
            max_viewers: settings.max_viewers.map(|most| most as u32),
            capacity: settings.max_viewers.unwrap_or(VIEWERS_PER_WORKER * readings.workers).max(1) as u32,
            // Finer steps would only make news of noise.
            cpu: (self.cpu * 100.0).round() / 100.0,
            joins: readings.joins,
            rendering: self.rendering.clone(),
            silent: self.silent.clone(),
        }
    }
}
