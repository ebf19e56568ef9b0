//! A UDP socket that many peers talk to. One on all addresses answers each from the address that it asked.

use super::udp;
use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
};
use socket2::SockRef;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// Room for the key pictures of many viewers at once. The kernel grants at most `net.core.wmem_max`.
const SEND_BUFFER: usize = 8 << 20;
/// Room for the control message that has a datagram's destination.
const CONTROL_BYTES: usize = 64;

/// The two ends of a datagram, as the socket names them.
#[derive(Clone, Copy)]
pub struct Path {
    peer: SocketAddr,
    /// None leaves it to the routes.
    local: Option<IpAddr>,
}

impl Path {
    pub fn to(peer: SocketAddr) -> Self {
        Self { peer, local: None }
    }

    pub fn between(local: IpAddr, peer: SocketAddr) -> Self {
        Self { peer, local: Some(local) }
    }

    /// An IPv4 peer of an IPv6 socket has its IPv4 address.
    pub fn peer(self) -> SocketAddr {
        SocketAddr::new(self.peer.ip().to_canonical(), self.peer.port())
    }

    pub fn local(self) -> Option<IpAddr> {
        self.local.map(|ip| ip.to_canonical())
    }
}

pub struct Datagram {
    pub path: Path,
    pub bytes: Vec<u8>,
}

pub struct ServerSocket {
    socket: UdpSocket,
    /// With the port that the system chose, if 0 was asked for.
    pub address: SocketAddr,
}

impl ServerSocket {
    pub fn open(wanted: SocketAddr) -> io::Result<Self> {
        let socket = udp::receiving(wanted)?;
        SockRef::from(&socket).set_send_buffer_size(SEND_BUFFER)?;
        Self::of(socket)
    }

    /// Of one that is bound already.
    pub fn of(socket: UdpSocket) -> io::Result<Self> {
        match socket.local_addr()? {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        Ok(Self { address: socket.local_addr()?, socket })
    }

    /// It fails if it has joined there already.
    pub fn join(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        self.socket.join_multicast_v4(group, interface)
    }

    /// Waits for a datagram of at most `LONGEST` bytes. It may be cancelled.
    pub async fn receive<const LONGEST: usize>(&self) -> Datagram {
        loop {
            if let Ok(Some(datagram)) = self.socket.async_io(Interest::READABLE, || self.read(&mut [0; LONGEST])).await
            {
                return datagram;
            }
        }
    }

    /// None for one that does not fit.
    fn read(&self, buffer: &mut [u8]) -> io::Result<Option<Datagram>> {
        let mut control = [0; CONTROL_BYTES];
        let mut parts = [IoSliceMut::new(buffer)];
        let socket = self.socket.as_raw_fd();
        let message = recvmsg::<SockaddrStorage>(socket, &mut parts, Some(&mut control), MsgFlags::empty())?;
        let local = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Ipv4PacketInfo(info) => Some(info.ipi_spec_dst.s_addr.to_ne_bytes().into()),
            ControlMessageOwned::Ipv6PacketInfo(info) => Some(info.ipi6_addr.s6_addr.into()),
            _ => None,
        });
        let length = message.bytes;
        let peer =
            message.address.as_ref().and_then(udp::plain).filter(|_| !message.flags.contains(MsgFlags::MSG_TRUNC));
        Ok(peer.map(|peer| Datagram { path: Path { peer, local }, bytes: buffer[..length].to_vec() }))
    }

    /// It never waits: a datagram for which there is no room is lost, as on any link.
    pub fn send(&self, path: Path, bytes: &[u8]) {
        let peer = SockaddrStorage::from(path.peer);
        let send = |control: &[ControlMessage]| {
            _ = sendmsg(self.socket.as_raw_fd(), &[IoSlice::new(bytes)], control, MsgFlags::empty(), Some(&peer));
        };
        match path.local {
            None => send(&[]),
            Some(IpAddr::V4(own)) => {
                let own = in_addr { s_addr: u32::from_ne_bytes(own.octets()) };
                send(&[ControlMessage::Ipv4PacketInfo(&in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: own,
                    ipi_addr: own,
                })]);
            }
            Some(IpAddr::V6(own)) => {
                let own = in6_addr { s6_addr: own.octets() };
                send(&[ControlMessage::Ipv6PacketInfo(&in6_pktinfo { ipi6_addr: own, ipi6_ifindex: 0 })]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_socket_on_all_addresses_answers_from_the_one_that_was_asked() {
        let server = ServerSocket::open(([0, 0, 0, 0], 0).into()).unwrap();
        let asked = SocketAddr::from(([127, 0, 0, 9], server.address.port()));
        let client = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        for bytes in [&b"too long"[..], b"ask"] {
            client.send_to(bytes, asked).await.unwrap();
        }
        let Datagram { path, bytes } = server.receive::<4>().await;
        assert_eq!(bytes, b"ask");
        server.send(path, b"answer");
        assert_eq!(client.recv_from(&mut [0; 16]).await.unwrap(), (6, asked));
    }
}
