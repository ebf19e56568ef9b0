//! Keeps a channel going to a configured destination, by whichever of its paths can be opened.

use super::outlets::Outlets;
use super::rtp::Datagrams;
use crate::channel::{Channel, ChannelId};
use crate::net::{BackOff, DestinationUrl, Outlet};
use crate::settings::PushSettings;
use crate::viewer::{ViewerOptions, Viewers};
use futures_util::future::{join_all, select_all};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::DropGuard;
use transport::layered::{self, Parity};
use transport::rtp::{Fec, Options, Protocol};

/// Between attempts to be admitted, and between looks at an outlet's interface.
const RETRY: Duration = Duration::from_secs(2);
/// How long a receiver is taken to wait for a missing packet.
const DEFAULT_BUFFER: Duration = Duration::from_secs(1);

/// It ends when it is dropped.
struct Push {
    settings: PushSettings,
    _running: DropGuard,
}

pub struct Pushes {
    viewers: Arc<Viewers>,
    running: Mutex<HashMap<ChannelId, Vec<Push>>>,
}

impl Pushes {
    pub fn new(viewers: Arc<Viewers>) -> Self {
        Self { viewers, running: Mutex::default() }
    }

    /// Starts the pushes that are new, and ends those that are no longer wanted. The others go on undisturbed.
    pub fn arrange<'a>(&self, wanted: impl Iterator<Item = (&'a Arc<Channel>, &'a PushSettings)>) {
        let mut running = self.running.lock();
        let mut earlier = std::mem::take(&mut *running);
        for (channel, settings) in wanted {
            let of_channel = earlier.entry(channel.id).or_default();
            let push = match of_channel.iter().position(|push| push.settings == *settings) {
                Some(at) => of_channel.swap_remove(at),
                None => self.start(channel, settings),
            };
            running.entry(channel.id).or_default().push(push);
        }
    }

    fn start(&self, channel: &Arc<Channel>, settings: &PushSettings) -> Push {
        let ended = channel.stopped.child_token();
        tokio::spawn(ended.clone().run_until_cancelled_owned(keep(
            self.viewers.clone(),
            channel.clone(),
            settings.clone(),
        )));
        Push { settings: settings.clone(), _running: ended.drop_guard() }
    }
}

async fn keep(viewers: Arc<Viewers>, channel: Arc<Channel>, settings: PushSettings) {
    let (senders, mut outlets): (Vec<_>, Vec<_>) = settings.urls().map(|_| watch::channel(None)).unzip();
    let paths = settings.urls().zip(senders).map(|(url, outlet)| keep_open(&channel, url, settings.ttl, outlet));
    let pushing = async {
        let mut reported = String::new();
        loop {
            _ = select_all(outlets.iter_mut().map(|outlet| Box::pin(outlet.wait_for(Option::is_some)))).await;
            if let Err(error) = push(&viewers, &channel, &settings, outlets.clone()).await {
                report(&channel, &settings.url, &error, &mut reported);
            }
            sleep(RETRY).await;
        }
    };
    tokio::join!(join_all(paths), pushing);
}

fn report(channel: &Channel, url: &DestinationUrl, error: &io::Error, reported: &mut String) {
    if error.to_string() != *reported {
        *reported = error.to_string();
        tracing::warn!(channel = *channel.settings.name, to = url.to_string(), %error, "cannot push; trying again");
    }
}

async fn keep_open(channel: &Channel, url: &DestinationUrl, ttl: u8, outlet: watch::Sender<Option<Arc<Outlet>>>) {
    let mut back_off = BackOff::default();
    let mut reported = String::new();
    let address = url.endpoint.address;
    let interface = url.endpoint.interface.as_deref();
    let to = [0, 1].map(|offset| SocketAddr::new(address.ip(), address.port().saturating_add(offset)));
    loop {
        match Outlet::open(to, interface, ttl).map(Arc::new) {
            Ok(open) => {
                outlet.send_replace(Some(open.clone()));
                while open.is_on(interface) {
                    sleep(RETRY).await;
                }
                outlet.send_replace(None);
                back_off = BackOff::default();
                reported.clear();
            }
            Err(error) => report(channel, url, &error, &mut reported),
        }
        sleep(back_off.wait()).await;
    }
}

async fn push(
    viewers: &Viewers,
    channel: &Arc<Channel>,
    settings: &PushSettings,
    outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>,
) -> io::Result<()> {
    let DestinationUrl { protocol, ref endpoint } = *settings.url;
    let buffer = endpoint.buffer.unwrap_or(DEFAULT_BUFFER).as_secs_f64();
    let options = ViewerOptions {
        max_rate: settings.max_rate.map(|rate| rate.0),
        fixed: !settings.adapt,
        key_interval: settings.key_interval.map(|interval| interval.0),
        pass: crate::viewer::Pass::Configured,
        ..ViewerOptions::default()
    };
    let feed =
        viewers.admit(channel.clone(), endpoint.address, settings.url.scheme(), options).map_err(io::Error::other)?;
    if protocol == Protocol::Layered {
        let options = layered_options(settings, buffer, feed.settings.retraction);
        super::layered::send(feed, Outlets::new(outlets), options).await;
        return Ok(());
    }
    let options = Options {
        protocol,
        paths: 1,
        split: settings.split,
        adapt: settings.adapt,
        repeat: settings.nack,
        fec: *settings.fec,
        buffer,
        epoch: 0.0,
    };
    Datagrams::new(outlets, options).send(feed).await;
    Ok(())
}

fn layered_options(settings: &PushSettings, buffer: f64, retraction: f64) -> layered::Options {
    let has_ipv6 = settings.urls().any(|url| url.endpoint.address.is_ipv6());
    layered::Options {
        paths: settings.urls().count(),
        has_descriptions: true,
        adapt: settings.adapt,
        repeat: settings.nack,
        parity: match *settings.fec {
            Fec::Off => Parity::Off,
            Fec::Auto => Parity::Measured,
            Fec::Matrix(columns, rows) => Parity::Fixed(1.0 / f64::from(columns) + 1.0 / f64::from(rows)),
        },
        buffer,
        cap: settings.max_rate.map_or(f64::MAX, |rate| rate.0.0),
        retraction,
        overhead: if has_ipv6 { 48 } else { 28 },
    }
}
