//! Where WebRTC listens, and where it tells viewers to find it.

use super::textual::{Textual, ValueError};
use std::net::{IpAddr, SocketAddr};

/// Each is a line of every answer, and a path that every viewer tries.
pub const MOST_WEBRTC_ADDRESSES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WebRtcListen {
    Off,
    At(SocketAddr),
}

impl WebRtcListen {
    pub fn address(self) -> Option<SocketAddr> {
        match self {
            Self::Off => None,
            Self::At(address) => Some(address),
        }
    }
}

impl Textual for WebRtcListen {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        if text.eq_ignore_ascii_case("off") { Ok(Self::Off) } else { SocketAddr::read(text).map(Self::At) }
    }

    fn show(&self) -> String {
        self.address().map_or("off".into(), |address| address.show())
    }
}

/// An address at which viewers reach the node, as from the other side of a NAT.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OfferedAddress {
    ip: IpAddr,
    /// None is the one that it listens on.
    port: Option<u16>,
}

impl OfferedAddress {
    pub fn with_default_port(self, port: u16) -> SocketAddr {
        SocketAddr::new(self.ip, self.port.unwrap_or(port))
    }
}

impl Textual for OfferedAddress {
    type Error = ValueError;

    fn read(text: &str) -> Result<Self, ValueError> {
        let with_port = text.parse().map(|address: SocketAddr| Self { ip: address.ip(), port: Some(address.port()) });
        let address = with_port.or_else(|_| text.parse().map(|ip| Self { ip, port: None }));
        let is_reachable = |own: &Self| !own.ip.is_unspecified() && !own.ip.is_multicast() && own.port != Some(0);
        address.ok().filter(is_reachable).ok_or_else(|| ValueError::NotAHostAddress(text.into()))
    }

    fn show(&self) -> String {
        self.port.map_or(self.ip.to_string(), |port| self.with_default_port(port).to_string())
    }
}
