//! Keeps a channel going to a configured destination, by whichever of its paths can be opened.

use super::outlets::Outlets;
use crate::layered::{self, Parity};
use crate::net::rtp::{Fec, Options, Protocol};
use crate::net::{BackOff, Locator, Outlet};
use crate::node::{Channel, Datagrams, Node, Wishes};
use crate::settings::PushSettings;
use futures_util::future::{join_all, select_all};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::sleep;

/// Between attempts to be admitted, and between looks at an outlet's interface.
const RETRY: Duration = Duration::from_secs(2);

/// Starts the pushes that are new, and ends those that are no longer wanted. The others go on undisturbed.
pub fn arrange(node: &Arc<Node>, channel: &Arc<Channel>, wanted: &[PushSettings]) {
    let running = &mut *channel.pushes.lock();
    let mut earlier = std::mem::take(running);
    for settings in wanted {
        running.push(match earlier.iter().position(|(own, _)| own == settings) {
            Some(at) => earlier.swap_remove(at),
            None => {
                let ended = channel.stopped.child_token();
                tokio::spawn(ended.clone().run_until_cancelled_owned(keep(
                    node.clone(),
                    channel.clone(),
                    settings.clone(),
                )));
                (settings.clone(), ended.drop_guard())
            }
        });
    }
}

async fn keep(node: Arc<Node>, channel: Arc<Channel>, settings: PushSettings) {
    let (senders, mut outlets): (Vec<_>, Vec<_>) = settings.urls().map(|_| watch::channel(None)).unzip();
    let paths = settings.urls().zip(senders).map(|(url, outlet)| keep_open(&channel, url, settings.ttl, outlet));
    let pushing = async {
        let mut reported = String::new();
        loop {
            _ = select_all(outlets.iter_mut().map(|outlet| Box::pin(outlet.wait_for(Option::is_some)))).await;
            if let Err(error) = push(&node, &channel, &settings, outlets.clone()).await {
                report(&channel, &settings.url, &error, &mut reported);
            }
            sleep(RETRY).await;
        }
    };
    tokio::join!(join_all(paths), pushing);
}

fn report(channel: &Channel, url: &Locator, error: &io::Error, reported: &mut String) {
    if std::mem::replace(reported, error.to_string()) != *reported {
        tracing::warn!(channel = *channel.settings.name, to = url.to_string(), %error, "cannot push; trying again");
    }
}

async fn keep_open(channel: &Channel, url: &Locator, ttl: u8, outlet: watch::Sender<Option<Arc<Outlet>>>) {
    let (Some(endpoint), mut back_off, mut reported) = (url.endpoint(), BackOff::default(), String::new()) else {
        return;
    };
    let (address, interface) = (endpoint.address, endpoint.interface.as_deref());
    let to = [0, 1].map(|offset| SocketAddr::new(address.ip(), address.port().saturating_add(offset)));
    loop {
        match Outlet::open(to, interface, ttl).map(Arc::new) {
            Ok(open) => {
                outlet.send_replace(Some(open.clone()));
                while open.is_on(interface) {
                    sleep(RETRY).await;
                }
                outlet.send_replace(None);
                (back_off, reported) = Default::default();
            }
            Err(error) => report(channel, url, &error, &mut reported),
        }
        sleep(back_off.wait()).await;
    }
}

async fn push(
    node: &Arc<Node>,
    channel: &Arc<Channel>,
    settings: &PushSettings,
    outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>,
) -> io::Result<()> {
    let first = settings.url.endpoint().ok_or(io::ErrorKind::InvalidInput)?;
    let (protocol, buffer) = (settings.url.protocol(), first.buffer.map_or(1.0, |time| time.as_secs_f64()));
    let name = match protocol {
        Protocol::Udp => "udp",
        Protocol::Rtp => "rtp",
        Protocol::Rist => "rist",
        Protocol::Layered => "layered",
    };
    let wishes = Wishes {
        max_rate: settings.max_rate.map(|rate| rate.0),
        fixed: !settings.adapt,
        key_interval: settings.key_interval.map(|interval| interval.0),
        ..Wishes::default()
    };
    let feed = node.admit(channel.clone(), first.address, name, wishes).map_err(io::Error::other)?;
    if protocol == Protocol::Layered {
        let options = layered_options(settings, buffer, feed.settings.retraction);
        crate::node::layered::send(feed, Outlets::new(outlets), options).await;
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
    let has_ipv6 = settings.urls().filter_map(|url| url.endpoint()).any(|to| to.address.is_ipv6());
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
