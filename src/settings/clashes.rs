//! Finds the sources that cannot be used together.

use super::ChannelSettings;
use super::ports::overlap;
use crate::net::Locator;
use std::collections::HashMap;
use std::net::SocketAddr;

/// Sources with the same unicast address share a socket, and groups have their own. Any other overlap is a clash.
pub fn check_sources(channels: &[ChannelSettings]) -> Result<(), String> {
    // By port: each address once, with whether it is for RIST's reports, and its first user.
    let mut used = HashMap::<u16, Vec<(SocketAddr, bool, &ChannelSettings, &Locator)>>::new();
    for (channel, source) in channels.iter().flat_map(|channel| channel.sources().map(move |own| (channel, own))) {
        let Some(media) = source.listens_on().filter(|own| !own.ip().is_multicast()) else {
            continue;
        };
        let reports = media.port().checked_add(1).filter(|_| matches!(source, Locator::Rist(_)));
        for (port, is_reports) in [(media.port(), false)].into_iter().chain(reports.map(|port| (port, true))) {
            let (address, others) = (SocketAddr::new(media.ip(), port), used.entry(port).or_default());
            match others.iter().find(|other| overlap(other.0, address)) {
                None => others.push((address, is_reports, channel, source)),
                Some(&(.., other, its_source))
                    if [source, its_source].iter().any(|own| matches!(own, Locator::Srt(_))) =>
                {
                    return Err(format!(
                        "channel {:?}: {source} cannot share port {port} with {its_source} of channel {:?}; an SRT listener needs a port of its own",
                        *channel.name, *other.name
                    ));
                }
                Some(other) if (other.0, other.1) == (address, is_reports) => {}
                Some(&(_, for_reports, other, its_source)) => {
                    let why = if for_reports == is_reports {
                        "give both the same address, or one another port"
                    } else {
                        "RIST needs the port after its own for reports"
                    };
                    return Err(format!(
                        "channel {:?}: {source} cannot share port {port} with {its_source} of channel {:?}; {why}",
                        *channel.name, *other.name
                    ));
                }
            }
        }
    }
    Ok(())
}
