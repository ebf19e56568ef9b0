//! Who is answered, and where they are told that the node is.
//!
//! An answer is larger than its request, whose sender may be forged. So only hosts on the node's own private subnets get any, and few.

use ipnet::Ipv4Net;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};
use url::Url;

/// Requests that are answered in a second, of one host and of all. Clients ask two or three times on each interface.
const MOST_OF_ONE: usize = 10;
const MOST_OF_ALL: usize = 50;

/// On a public subnet, the neighbours are strangers.
fn is_private(subnet: &Ipv4Net) -> bool {
    let address = subnet.addr();
    address.is_private() || address.is_link_local() || address.is_loopback()
}

/// The machine's private addresses, each with its subnet.
pub fn subnets() -> Vec<Ipv4Net> {
    let subnet = |own: InterfaceAddress| {
        Ipv4Net::with_netmask(own.address?.as_sockaddr_in()?.ip(), own.netmask?.as_sockaddr_in()?.ip()).ok()
    };
    getifaddrs()
        .into_iter()
        .flatten()
        .filter(|own| own.flags.contains(InterfaceFlags::IFF_UP))
        .filter_map(subnet)
        .filter(is_private)
        .collect()
}

/// With no login, and no token in its path.
fn announced_form(public_url: &str) -> Option<String> {
    let url = Url::parse(public_url).ok()?;
    let path = url.path().split("/t/").next().unwrap_or_default();
    Some(url.origin().ascii_serialization() + path.trim_end_matches('/'))
}

/// Where the node serves HTTP.
#[derive(Clone, PartialEq)]
pub struct Whereabouts {
    pub listen: SocketAddr,
    pub public_url: Option<String>,
}

impl Whereabouts {
    /// For a host that reaches this machine at `local`. None if it would not reach the node.
    pub fn base_url(&self, local: Ipv4Addr, is_this_machine: bool) -> Option<String> {
        match (&self.public_url, self.listen.ip()) {
            (Some(url), _) => announced_form(url),
            (None, ip) if ip.is_unspecified() => Some(format!("http://{local}:{}", self.listen.port())),
            (None, ip) => (is_this_machine || ip == local).then(|| format!("http://{}", self.listen)),
        }
    }
}

#[derive(Default)]
pub struct Neighbours {
    pub subnets: Vec<Ipv4Net>,
    second_began: Option<Instant>,
    /// In that second, once for each answer.
    answered: Vec<IpAddr>,
}

impl Neighbours {
    pub fn has(&self, peer: IpAddr) -> bool {
        matches!(peer, IpAddr::V4(peer) if self.subnets.iter().any(|subnet| subnet.contains(&peer)))
    }

    pub fn is_this_machine(&self, peer: IpAddr) -> bool {
        peer.is_loopback() || self.subnets.iter().any(|subnet| subnet.addr() == peer)
    }

    /// Whether it may have one more answer, which then counts.
    pub fn admit(&mut self, peer: IpAddr, now: Instant) -> bool {
        if self.second_began.is_none_or(|began| now - began >= Duration::from_secs(1)) {
            self.second_began = Some(now);
            self.answered.clear();
        }
        let own = self.answered.iter().filter(|&&other| other == peer).count();
        let has_room = own < MOST_OF_ONE && self.answered.len() < MOST_OF_ALL;
        if has_room {
            self.answered.push(peer);
        }
        has_room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_host_cannot_use_up_the_answers_and_all_together_get_few() {
        let mut neighbours = Neighbours::default();
        let began = Instant::now();
        let mut answers = |host: u8, at| (0..100).filter(|_| neighbours.admit([10, 0, 0, host].into(), at)).count();
        assert_eq!([1, 2, 3, 4, 5, 6].map(|host| answers(host, began)), [10, 10, 10, 10, 10, 0]);
        assert_eq!(answers(6, began + Duration::from_secs(1)), 10);
    }

    #[test]
    fn a_host_is_told_only_an_address_that_it_can_reach_and_never_a_secret() {
        let told = |listen: &str, public_url: Option<&str>| {
            let whereabouts = Whereabouts { listen: listen.parse().unwrap(), public_url: public_url.map(String::from) };
            whereabouts.base_url([10, 0, 0, 1].into(), false)
        };
        assert_eq!(told("[::]:8040", None).unwrap(), "http://10.0.0.1:8040");
        assert_eq!(told("10.0.0.1:80", None).unwrap(), "http://10.0.0.1:80");
        assert_eq!([told("127.0.0.1:8040", None), told("10.9.0.1:8040", None)], [None, None]);
        assert_eq!(told("127.0.0.1:8040", Some("https://me:hush@tv/a/t/hush/")).unwrap(), "https://tv/a");
    }
}
