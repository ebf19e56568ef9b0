//! How one medium's packets come: in the connection, or to a pair of UDP ports.

use crate::net::udp;
use std::io;
use std::net::{IpAddr, SocketAddr};
use tokio::net::UdpSocket;
use transport::rtp::{self, Port};

pub struct Ports {
    /// For RTP and for RTCP.
    sockets: [UdpSocket; 2],
    /// The sender's, if it has said. Nothing is ever sent to another host than the connection's.
    sender: [Option<SocketAddr>; 2],
    /// The other end of the RTSP connection.
    host: IpAddr,
    /// Head-ends may send from another host, and then say so.
    pub stated_source: Option<IpAddr>,
}

pub enum Track {
    /// The channel of its RTP. The next has its RTCP.
    Interleaved(u8),
    Udp(Ports),
}

/// From the value of a `Transport` header.
pub fn transport_parameter<'a>(transport: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = transport.split([';', ',']).filter_map(|pair| pair.split_once('='));
    pairs.find(|(own, _)| own.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

/// Such a parameter of the form `first[-second]`.
pub fn transport_pair(transport: &str, name: &str) -> Option<[u16; 2]> {
    let mut numbers = transport_parameter(transport, name)?.split('-').map(|number| number.trim().parse::<u16>().ok());
    let first = numbers.next()??;
    Some([first, numbers.next().flatten().unwrap_or(first.saturating_add(1))])
}

impl Track {
    /// Which of its two an interleaved channel is.
    pub fn port_of(&self, channel: u8) -> Option<Port> {
        let Self::Interleaved(first) = self else { return None };
        [Port::Media, Port::Rtcp].get(usize::from(channel.checked_sub(*first)?)).copied()
    }

    pub fn ports(&self) -> Option<&Ports> {
        if let Self::Udp(ports) = self { Some(ports) } else { None }
    }
}

impl Ports {
    /// On our address, for what `host` sends.
    pub fn open(local: IpAddr, host: IpAddr) -> io::Result<Self> {
        let sockets = udp::pair(|port| udp::receiving(SocketAddr::new(local.to_canonical(), port)))?;
        Ok(Self { sockets, sender: [None; 2], host: host.to_canonical(), stated_source: None })
    }

    /// As a `Transport` header names them.
    pub fn range(&self) -> io::Result<String> {
        let port = self.sockets[0].local_addr()?.port();
        Ok(format!("{port}-{}", port + 1))
    }

    pub fn set_sender_ports(&mut self, ports: [u16; 2]) {
        self.sender = ports.map(|port| Some(SocketAddr::new(self.host, port)));
    }

    pub fn sockets(&self) -> &[UdpSocket] {
        &self.sockets
    }

    /// The next datagram from the sender, if one has come.
    pub fn take<'a>(&self, port: Port, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        const MOST_STRAYS: usize = 64;
        for _ in 0..MOST_STRAYS {
            let (length, from) = self.sockets[port as usize].try_recv_from(buffer).ok()?;
            if from.ip() == self.host || Some(from.ip()) == self.stated_source {
                return Some(&buffer[..length]);
            }
        }
        None
    }

    pub fn send(&self, port: Port, datagram: &[u8]) {
        if let Some(to) = self.sender[port as usize] {
            _ = socket2::SockRef::from(&self.sockets[port as usize]).send_to(datagram, &to.into());
        }
    }

    /// Opens the way back through a NAT or a firewall.
    pub fn punch(&self) {
        const EMPTY_RTP: [u8; 12] = [0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        self.send(Port::Media, &EMPTY_RTP);
        self.report();
    }

    /// Some servers take only this for a sign of life.
    pub fn report(&self) {
        self.send(Port::Rtcp, &rtp::empty_report(1));
    }
}
