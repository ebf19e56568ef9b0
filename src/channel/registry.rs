//! The node's channels, by name. Each has an owner, who alone changes it.

use super::context::Context;
use super::{BroadcastReport, Channel, Kind, Owner, Recorder, intake};
use crate::metrics::Metrics;
use crate::resources::Resources;
use crate::settings::ChannelSettings;
use crate::source::SourceUrl;
use parking_lot::RwLock;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::sync::mpsc;
use transport::rtp::Protocol;

pub struct Channels {
    context: Arc<Context>,
    all: RwLock<BTreeMap<String, Arc<Channel>>>,
}

pub struct Upserted {
    pub channel: Arc<Channel>,
    /// It has just been started.
    pub is_new: bool,
}

impl Channels {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self { context: Arc::new(Context::new(resources, metrics)?), all: RwLock::default() })
    }

    /// One that the settings name.
    pub fn configured(&self, name: &str) -> Option<Arc<Channel>> {
        self.get(name).filter(|channel| channel.owner() == Owner::Settings)
    }

    pub fn get(&self, name: &str) -> Option<Arc<Channel>> {
        self.all.read().get(name).cloned()
    }

    pub fn all(&self) -> Vec<Arc<Channel>> {
        self.all.read().values().cloned().collect()
    }

    /// Says where sources listen, so that none takes another's port for its reports or its parity.
    pub fn reserve_ports(&self, addresses: Vec<SocketAddr>) {
        self.context.listening.send_replace(addresses);
    }

    /// From now on, channels say there what their sources' tables hold. Only the first call counts.
    pub fn report_broadcasts(&self, reports: mpsc::Sender<BroadcastReport>) {
        _ = self.context.broadcast_reports.set(reports);
    }

    /// Starts a channel, or changes the one of that name. That keeps running, with its viewers, unless its source changes.
    pub async fn upsert(
        &self,
        owner: Owner,
        settings: &ChannelSettings,
        recorder: Option<Arc<dyn Recorder>>,
    ) -> Upserted {
        let running = self.get(&settings.name).filter(|channel| settings.runs_like(&channel.settings));
        let is_new = running.is_none();
        if is_new {
            self.remove(&settings.name).await;
        }
        let channel = running.unwrap_or_else(|| {
            let stopped = self.context.resources.stopping.child_token();
            // A programme has all that `runs_like` compares from its multiplex, so neither is replaced without the other.
            let multiplex = settings.parent.as_ref().and_then(|name| self.get(name));
            let kind = multiplex.map_or(Kind::Source(owner), Kind::Programme);
            Arc::new(Channel::new(kind, settings.clone(), self.context.clone(), stopped))
        });
        channel.source.configure(settings);
        channel.detected.configure(settings);
        channel.links.expect(settings.pushes.iter().any(|push| push.url.protocol() == Some(Protocol::Layered)));
        *channel.recorder.lock() = recorder;
        if is_new {
            intake::start(&channel);
            self.all.write().insert(settings.name.0.clone(), channel.clone());
        }
        Upserted { channel, is_new }
    }

    /// A channel for the multiplex of that name. It has no source, and is in no list of channels.
    pub(super) fn multiplex(&self, name: &str) -> Channel {
        let settings =
            ChannelSettings { on_demand: true, ..ChannelSettings::new(&format!("mux/{name}"), SourceUrl::Publish) };
        Channel::new(Kind::Multiplex, settings, self.context.clone(), self.context.resources.stopping.child_token())
    }

    /// Ends its viewers. Returns once its sockets are closed.
    pub async fn remove(&self, name: &str) {
        let Some(channel) = self.all.write().remove(name) else { return };
        channel.stop().await;
        self.context.families.forget(name);
    }

    /// Sets the gauges that are read only when they are scraped.
    pub fn update_metrics(&self) {
        for channel in self.all().iter().filter(|channel| channel.owner() != Owner::Udpxy && channel.has_metrics()) {
            self.context.families.set_history_bytes(&channel.settings.name, channel.timeline.size().1);
        }
    }
}
