//! Where a source may lead the node. What the operator names may be anywhere; what a public host names must be public.

use super::Failure;
use ipnet::{Ipv4Net, Ipv6Net};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// What is not reached across the internet (RFC 6890), but for the ranges of documentation and benchmarks. Nothing of
/// value is there, and proxies hand out the latter for public names.
const INNER_V4: [Ipv4Net; 9] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([224, 0, 0, 0], 3),
];
/// Global unicast. All the rest of IPv6 is inner.
const GLOBAL_V6: Ipv6Net = Ipv6Net::new_assert(Ipv6Addr::new(0x2000, 0, 0, 0, 0, 0, 0, 0), 3);

const fn v4([a, b, c, d]: [u8; 4], length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), length)
}

fn is_public(ip: IpAddr) -> bool {
    let embedded = |high: u16, low: u16| is_public(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into());
    match ip.to_canonical() {
        IpAddr::V4(ip) => !INNER_V4.iter().any(|range| range.contains(&ip)),
        IpAddr::V6(ip) => match ip.segments() {
            // NAT64 and 6to4.
            [0x64, 0xFF9B, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => embedded(high, low),
            _ => GLOBAL_V6.contains(&ip),
        },
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// `allow_private_redirects` is set.
    Unbounded,
    /// No public host has had a say yet.
    Anywhere,
    Public,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "a public host or a playlist leads to a loopback, link-local or private address; set allow_private_redirects to follow it"
)]
pub struct OutOfReach;

impl From<OutOfReach> for Failure {
    fn from(refusal: OutOfReach) -> Self {
        Self::refused(refusal.to_string())
    }
}

impl Reach {
    /// Of a configured URL.
    pub fn new(allows_private_redirects: bool) -> Self {
        if allows_private_redirects { Self::Unbounded } else { Self::Anywhere }
    }

    /// Of the URLs that an answer from this host names.
    pub fn after(self, host: IpAddr) -> Self {
        if self == Self::Anywhere && is_public(host) { Self::Public } else { self }
    }

    pub fn admit(self, ip: IpAddr) -> Result<(), OutOfReach> {
        if self != Self::Public || is_public(ip) { Ok(()) } else { Err(OutOfReach) }
    }

    /// Those of a name's addresses that may be used. Only these may be connected to: the name's next answer may differ.
    pub fn filter(self, addresses: impl Iterator<Item = SocketAddr>) -> Result<Vec<SocketAddr>, OutOfReach> {
        let admitted: Vec<_> = addresses.filter(|address| self.admit(address.ip()).is_ok()).collect();
        if admitted.is_empty() { Err(OutOfReach) } else { Ok(admitted) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn a_public_host_leads_to_no_inner_address_in_any_spelling() {
        let after_public = Reach::new(false).after(ip("203.0.113.5"));
        let inner = "127.0.0.1 0.0.0.0 10.1.2.3 100.64.0.1 169.254.169.254 172.31.0.1 192.168.1.1 239.1.1.1 \
                     255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::10.0.0.1 fe80::1 fd00::1 ff02::1 64:ff9b::a00:1 2002:7f00:1::1";
        for address in inner.split_whitespace().map(ip) {
            assert!(after_public.admit(address).is_err(), "{address}");
            assert!(after_public.after(address).admit(address).is_err(), "{address}");
            assert!(Reach::new(false).after(ip("192.168.1.9")).admit(address).is_ok(), "{address}");
            assert!(Reach::new(true).after(ip("203.0.113.5")).admit(address).is_ok(), "{address}");
        }
        for address in ["198.51.100.1", "172.32.0.1", "2001:db8::1", "::ffff:198.51.100.1", "64:ff9b::c633:6401"] {
            assert!(after_public.admit(ip(address)).is_ok(), "{address}");
        }
    }

    #[test]
    fn only_the_public_addresses_of_a_name_are_used() {
        let [inner, outer] = ["10.0.0.1", "198.51.100.1"].map(|text| SocketAddr::new(ip(text), 80));
        assert_eq!(Reach::Public.filter([inner, outer].into_iter()).unwrap(), [outer]);
        assert!(Reach::Public.filter([inner].into_iter()).unwrap_err().to_string().contains("allow_private_redirects"));
    }
}
