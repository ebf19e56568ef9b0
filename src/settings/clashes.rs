//! Finds the sources that cannot be used together.

use super::ChannelSettings;
use super::ports::overlap;
use crate::source::SourceUrl;
use std::collections::HashMap;
use std::net::SocketAddr;
use transport::rtp::Port;

#[derive(Debug, thiserror::Error)]
#[error("channel {channel:?}: {url} cannot share port {port} with {other_url} of channel {other_channel:?}; {why}")]
pub struct PortClash {
    port: u16,
    channel: String,
    url: SourceUrl,
    other_channel: String,
    other_url: SourceUrl,
    why: &'static str,
}

/// A socket that a source cannot do without.
#[derive(Clone, Copy)]
struct Claim<'a> {
    address: SocketAddr,
    port: Port,
    channel: &'a ChannelSettings,
    source: &'a SourceUrl,
}

impl Claim<'_> {
    /// Why two whose sockets overlap cannot both have theirs, if they cannot.
    fn clash(&self, other: &Self) -> Option<&'static str> {
        let uses = |port: Port| self.port == port || other.port == port;
        if matches!(self.source, SourceUrl::Srt(_)) || matches!(other.source, SourceUrl::Srt(_)) {
            Some("an SRT listener needs a port of its own")
        } else if self.port == other.port {
            (self.address != other.address).then_some("give both the same address, or one another port")
        } else if uses(Port::Layers) {
            Some("a layered link also needs the port 6 above its own")
        } else {
            Some("RIST needs the port after its own for reports")
        }
    }
}

fn claims<'a>(channel: &'a ChannelSettings, source: &'a SourceUrl) -> impl Iterator<Item = Claim<'a>> {
    let further = match source {
        SourceUrl::Rist(_) => Some(Port::Rtcp),
        SourceUrl::Layered(_) => Some(Port::Layers),
        _ => None,
    };
    [Port::Media].into_iter().chain(further).filter_map(move |port| {
        let media = source.listens_on().filter(|own| !own.ip().is_multicast())?;
        let address = SocketAddr::new(media.ip(), media.port().checked_add(port as u16)?);
        Some(Claim { address, port, channel, source })
    })
}

/// Sources with the same unicast address share a socket, and groups have their own. Any other overlap is a clash.
pub fn check_sources<'a>(channels: impl Iterator<Item = &'a ChannelSettings>) -> Result<(), Box<PortClash>> {
    // By port: each address once, with its first user.
    let mut used = HashMap::<u16, Vec<Claim>>::new();
    for claim in channels.flat_map(|channel| channel.sources().flat_map(move |own| claims(channel, own))) {
        let port = claim.address.port();
        let others = used.entry(port).or_default();
        let Some(other) = others.iter().find(|other| overlap(other.address, claim.address)) else {
            others.push(claim);
            continue;
        };
        if let Some(why) = claim.clash(other) {
            return Err(Box::new(PortClash {
                port,
                channel: claim.channel.name.0.clone(),
                url: claim.source.clone(),
                other_channel: other.channel.name.0.clone(),
                other_url: other.source.clone(),
                why,
            }));
        }
    }
    Ok(())
}
