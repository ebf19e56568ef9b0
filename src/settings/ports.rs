//! Which sockets hear the same packets.

use crate::net::{DatagramUrl, is_local};
use crate::source::SourceUrl;
use std::net::{IpAddr, SocketAddr};

/// Whether a socket on `own` takes what is sent to `ip`. One on [::] takes IPv4 too.
fn covers(own: IpAddr, ip: IpAddr) -> bool {
    own == ip || (own.is_unspecified() && (own.is_ipv6() || ip.is_ipv4()))
}

pub fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    a.port() == b.port() && (covers(a.ip(), b.ip()) || covers(b.ip(), a.ip()))
}

/// Whether what is pushed to `url` arrives at `source`. A group may be relayed from one interface or sender to another.
pub fn reaches(url: &DatagramUrl, source: &SourceUrl) -> bool {
    let Some(own) = source.endpoint() else { return false };
    let to = &url.endpoint;
    let ip = to.address.ip();
    let is_heard = if ip.is_multicast() {
        own.address.ip() == ip && own.interface == to.interface
    } else {
        own.address.ip() == ip || (covers(own.address.ip(), ip) && is_local(ip))
    };
    to.address.port() == own.address.port() && is_heard && own.sender.is_none_or(is_local)
}
