//! Keeps a channel going to a configured destination.

use super::{Channel, Datagrams, Node, Wishes};
use crate::net::Outlet;
use crate::net::rtp::{Options, Protocol};
use crate::settings::PushSettings;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

const RETRY: Duration = Duration::from_secs(2);

pub async fn keep(node: Arc<Node>, channel: Arc<Channel>, settings: PushSettings) {
    let mut reported = String::new();
    while !channel.stopped.is_cancelled() {
        if let Err(error) = push(&node, &channel, &settings).await
            && std::mem::replace(&mut reported, error.to_string()) != reported
        {
            tracing::warn!(channel = ?*channel.settings.name, to = ?settings.url.to_string(), %error, "cannot push; trying again");
        }
        channel.stopped.run_until_cancelled(tokio::time::sleep(RETRY)).await;
    }
}

async fn push(node: &Arc<Node>, channel: &Arc<Channel>, settings: &PushSettings) -> io::Result<()> {
    let endpoints: Vec<_> = settings.urls().filter_map(|url| url.endpoint()).collect();
    let outlets = endpoints.iter().map(|endpoint| {
        let to =
            [0, 1].map(|offset| SocketAddr::new(endpoint.address.ip(), endpoint.address.port().saturating_add(offset)));
        Outlet::open(to, endpoint.interface.as_deref(), settings.ttl)
    });
    let (outlets, first) = (outlets.collect::<io::Result<_>>()?, endpoints.first().ok_or(io::ErrorKind::InvalidInput)?);
    let (protocol, buffer) = (settings.url.protocol(), first.buffer.map_or(1.0, |time| time.as_secs_f64()));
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
    let name = match protocol {
        Protocol::Udp => "udp",
        Protocol::Rtp => "rtp",
        Protocol::Rist => "rist",
    };
    let wishes = Wishes { key: None, max_rate: settings.max_rate.map(|rate| rate.0), fixed: !settings.adapt };
    let feed = node.admit(channel.clone(), first.address, name, wishes).map_err(io::Error::other)?;
    Datagrams::new(outlets, options).send(feed).await;
    Ok(())
}
