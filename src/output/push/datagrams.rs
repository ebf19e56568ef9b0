//! Pushes a channel as datagrams, by whichever of the destination's paths can be opened.

use super::failures::FailureLog;
use super::paced;
use crate::channel::{Channel, Player, SourceWatch, Unplayable};
use crate::net::{BackOff, DatagramUrl, Outlet};
use crate::output::outlets::Outlets;
use crate::output::rtp::Datagrams;
use crate::settings::PushSettings;
use crate::viewer::{Feed, ViewerOptions, Viewers};
use futures_util::future::{OptionFuture, join_all, select_all};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::sleep;
use transport::layered::{self, Parity};
use transport::rtp::{Fec, Options, Protocol};

/// Between attempts to be admitted, and between looks at an outlet's interface.
const RETRY: Duration = Duration::from_secs(2);
/// How long a receiver is taken to wait for a missing packet.
const DEFAULT_BUFFER: Duration = Duration::from_secs(1);

/// Never returns. `url` is that of the first path.
pub async fn keep(
    viewers: &Viewers,
    channel: &Arc<Channel>,
    settings: &PushSettings,
    url: &DatagramUrl,
    options: &ViewerOptions,
) {
    let (senders, mut outlets): (Vec<_>, Vec<_>) = settings.datagram_urls().map(|_| watch::channel(None)).unzip();
    let paths =
        settings.datagram_urls().zip(senders).map(|(url, outlet)| keep_open(channel, url, settings.ttl, outlet));
    let pushing = async {
        let mut failures = FailureLog::new(channel, url);
        loop {
            _ = select_all(outlets.iter_mut().map(|outlet| Box::pin(outlet.wait_for(Option::is_some)))).await;
            if let Err(error) = push(viewers, channel, settings, url, options, &outlets).await {
                failures.report(&error);
            }
            sleep(RETRY).await;
        }
    };
    tokio::join!(join_all(paths), pushing);
}

/// Returns when its viewer is ended, or its cap must be held in another way.
async fn push(
    viewers: &Viewers,
    channel: &Arc<Channel>,
    settings: &PushSettings,
    url: &DatagramUrl,
    options: &ViewerOptions,
    outlets: &[watch::Receiver<Option<Arc<Outlet>>>],
) -> Result<(), Unplayable> {
    // A layered link takes only one programme's pictures, and keeps to its cap by itself.
    let player = if url.protocol == Protocol::Layered { Player::default() } else { options.player() };
    let version = channel.version_for(&player, None).await?;
    let is_paced = channel.has_constant_rate() || version.channel.id != channel.id;
    let options = ViewerOptions { fixed: options.fixed || is_paced, ..options.clone() };
    let feed = viewers.admit(version.channel, url.endpoint.address, url.scheme(), options)?;
    tokio::select! {
        () = send(feed, settings, url, outlets.to_vec(), is_paced) => {}
        Some(()) = OptionFuture::from(version.source_watch.as_ref().map(SourceWatch::changed)) => {}
    }
    Ok(())
}

async fn keep_open(channel: &Channel, url: &DatagramUrl, ttl: u8, outlet: watch::Sender<Option<Arc<Outlet>>>) {
    let mut back_off = BackOff::default();
    let mut failures = FailureLog::new(channel, url);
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
                failures.clear();
            }
            Err(error) => failures.report(&error),
        }
        sleep(back_off.wait()).await;
    }
}

async fn send(
    feed: Feed,
    settings: &PushSettings,
    url: &DatagramUrl,
    outlets: Vec<watch::Receiver<Option<Arc<Outlet>>>>,
    is_paced: bool,
) {
    let protocol = url.protocol;
    let buffer = url.endpoint.buffer.unwrap_or(DEFAULT_BUFFER).as_secs_f64();
    if protocol == Protocol::Layered {
        let options = layered_options(settings, buffer, feed.settings.retraction);
        return crate::output::layered::send(feed, Outlets::new(outlets), options).await;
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
    if is_paced {
        paced::send(feed, Outlets::new(outlets), options).await;
    } else {
        Datagrams::new(outlets, options).send(feed).await;
    }
}

fn layered_options(settings: &PushSettings, buffer: f64, retraction: f64) -> layered::Options {
    let has_ipv6 = settings.datagram_urls().any(|url| url.endpoint.address.is_ipv6());
    layered::Options {
        paths: settings.datagram_urls().count(),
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
