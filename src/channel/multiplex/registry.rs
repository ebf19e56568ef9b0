//! The multiplexes that the settings name.

use super::member::Member;
use super::metrics::MuxMetrics;
use super::running::{Composition, run};
use crate::channel::{Channel, Channels};
use crate::metrics::Metrics;
use crate::settings::{MuxSettings, Settings};
use futures_util::FutureExt;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tracing::error;
use transrate::mux::Listing;

const TICK: Duration = Duration::from_millis(250);

struct Mux {
    channel: Arc<Channel>,
    composition: watch::Sender<Composition>,
    /// The channels that it has series for.
    counted: Arc<[String]>,
}

pub struct Muxes {
    channels: Arc<Channels>,
    all: Mutex<BTreeMap<String, Mux>>,
    metrics: MuxMetrics,
}

impl Muxes {
    pub fn new(channels: Arc<Channels>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self { channels, all: Mutex::default(), metrics: MuxMetrics::new(metrics)? })
    }

    pub fn get(&self, name: &str) -> Option<Arc<Channel>> {
        self.all.lock().get(name).map(|mux| mux.channel.clone())
    }

    /// For when the channels are those of these settings. A multiplex that stays keeps its viewers.
    pub fn arrange(&self, settings: &Settings) {
        let mut all = self.all.lock();
        for (name, mux) in all.extract_if(.., |name, _| settings.muxes.iter().all(|wanted| *wanted.name != *name)) {
            mux.channel.stopped.cancel();
            mux.channel.context.families.forget(&mux.channel.settings.name);
            mux.counted.iter().for_each(|channel| self.metrics.forget_programme(&name, channel));
            self.metrics.forget(&name);
        }
        for (wanted, usual_id) in settings.muxes.iter().zip(1..) {
            let composition = self.compose(wanted, usual_id, settings);
            match all.get(&*wanted.name) {
                Some(mux) => _ = mux.composition.send_replace(composition),
                None => _ = all.insert(wanted.name.0.clone(), self.start(wanted, composition)),
            }
        }
    }

    fn compose(&self, wanted: &MuxSettings, usual_id: u16, settings: &Settings) -> Composition {
        let member = |name: &str| {
            let own = settings.channels.iter().find(|channel| *channel.name == name)?;
            let listing = Listing { title: own.title().into(), weight: own.weight() };
            Some(Member { channel: self.channels.configured(name)?, listing: Some(listing) })
        };
        Composition {
            rate: *wanted.rate,
            transport_stream_id: wanted.transport_stream_id.unwrap_or(usual_id),
            keeps_nulls: true,
            members: wanted.channels.iter().filter_map(|name| member(name)).collect(),
        }
    }

    fn start(&self, wanted: &MuxSettings, composition: Composition) -> Mux {
        let channel = Arc::new(self.channels.multiplex(&wanted.name));
        let (composition, changes) = watch::channel(composition);
        tokio::spawn(channel.stopped.clone().run_until_cancelled_owned(supervise(channel.clone(), changes)));
        Mux { channel, composition, counted: Arc::default() }
    }

    /// Wants a call several times a second.
    pub fn update_metrics(&self) {
        for (name, mux) in self.all.lock().iter_mut() {
            let report = mux.channel.multiplex_report();
            let names = report.as_ref().map(|report| report.names.clone()).unwrap_or_default();
            let gone = mux.counted.iter().filter(|channel| !names.contains(channel));
            gone.for_each(|channel| self.metrics.forget_programme(name, channel));
            mux.counted = names;
            self.metrics.update(name, mux.composition.borrow().rate, report.as_ref());
        }
    }
}

/// A multiplex with a channel that opens on demand does so too. A panic has it start afresh.
async fn supervise(channel: Arc<Channel>, composition: watch::Receiver<Composition>) {
    let is_wanted = || {
        let is_on_demand = composition.borrow().members.iter().any(|member| member.channel.settings.on_demand);
        !is_on_demand || channel.audience.is_present(*channel.resources().settings().linger)
    };
    let until = async |wanted: bool| {
        while is_wanted() != wanted {
            _ = tokio::time::timeout(TICK, channel.audience.changed.notified()).await;
        }
    };
    channel.set_up(true);
    loop {
        until(true).await;
        tokio::select! {
            _ = AssertUnwindSafe(run(&channel, composition.clone())).catch_unwind() => {
                error!(channel = *channel.settings.name, "the multiplex restarts after a panic");
                channel.metrics().restarts.inc();
                tokio::time::sleep(TICK).await;
            }
            () = until(false) => channel.release_memory(),
        }
        channel.multiplex.send_replace(None);
    }
}
