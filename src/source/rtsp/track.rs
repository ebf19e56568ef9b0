//! How one medium's packets come: in the connection, or to a pair of UDP ports.

use super::control::{Control, refusal};
use super::message::Response;
use crate::net::{Failure, udp};
use std::net::{IpAddr, SocketAddr};
use tokio::net::UdpSocket;
use transport::rtp::{self, Port};

pub struct Ports {
    /// For RTP and for RTCP.
    sockets: [UdpSocket; 2],
    /// The server's, if it has said. Nothing is ever sent to another host than the connection's.
    server: [Option<SocketAddr>; 2],
    /// The other end of the RTSP connection.
    host: IpAddr,
    /// Head-ends may send from another host, and then say so.
    stated_source: Option<IpAddr>,
}

pub enum Track {
    /// The channel of its RTP. The next has its RTCP.
    Interleaved(u8),
    Udp(Ports),
}

fn transport_parameter<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    let mut pairs = response.head.get("transport")?.split([';', ',']).filter_map(|pair| pair.split_once('='));
    pairs.find(|(own, _)| own.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

/// `first[-second]`
fn pair(text: &str) -> Option<[u16; 2]> {
    let mut numbers = text.split('-').map(|number| number.trim().parse::<u16>().ok());
    let first = numbers.next()??;
    Some([first, numbers.next().flatten().unwrap_or(first.saturating_add(1))])
}

impl Track {
    /// `index` counts the session's tracks.
    pub async fn set_up(
        control: &mut Control,
        url: &str,
        index: u8,
        is_udp: bool,
    ) -> Result<(Self, Response), Failure> {
        let sockets =
            is_udp.then(|| udp::pair(|port| udp::receiving(SocketAddr::new(control.local.ip(), port)))).transpose()?;
        let offer = match &sockets {
            Some([socket, _]) => {
                let port = socket.local_addr()?.port();
                format!("Transport: RTP/AVP;unicast;client_port={port}-{}", port + 1)
            }
            None => format!("Transport: RTP/AVP/TCP;unicast;interleaved={}-{}", 2 * index, 2 * index + 1),
        };
        let response = control.ask("SETUP", url, Some(&offer)).await?;
        if response.status >= 300 {
            return Err(refusal(&response));
        }
        let host = control.server.ip();
        let channel =
            transport_parameter(&response, "interleaved").and_then(pair).and_then(|[first, _]| first.try_into().ok());
        let track = match (sockets, channel) {
            (_, Some(channel)) => Self::Interleaved(channel),
            (None, None) => Self::Interleaved(2 * index),
            (Some(sockets), None) => {
                let ports = transport_parameter(&response, "server_port").and_then(pair).filter(|ports| ports[0] > 0);
                let server = [0, 1].map(|at| ports.map(|ports| SocketAddr::new(host, ports[at])));
                let stated_source = transport_parameter(&response, "source").and_then(|source| source.parse().ok());
                Self::Udp(Ports { sockets, server, host, stated_source })
            }
        };
        Ok((track, response))
    }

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
    pub fn sockets(&self) -> &[UdpSocket] {
        &self.sockets
    }

    /// The next datagram from the server, if one has come.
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
        if let Some(to) = self.server[port as usize] {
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
