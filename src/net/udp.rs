//! Interfaces, and the UDP sockets that talk to one peer.

use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{IpAddr, SocketAddr};
use tokio::net::UdpSocket;
use transport::rtp::Port;

pub const RECEIVE_BUFFER: usize = 8 << 20;

pub fn plain(address: &SockaddrStorage) -> Option<SocketAddr> {
    address.as_sockaddr_in().map(|&v4| v4.into()).or(address.as_sockaddr_in6().map(|&v6| v6.into()))
}

/// The name of the interface that has this address.
fn owner(ip: IpAddr) -> Option<String> {
    let mut all = nix::ifaddrs::getifaddrs().ok()?;
    Some(all.find(|each| each.address.as_ref().and_then(plain).is_some_and(|own| own.ip() == ip))?.interface_name)
}

pub fn is_local(ip: IpAddr) -> bool {
    ip.is_loopback() || owner(ip).is_some()
}

/// By its name or one of its addresses. Zero leaves the choice to the routes.
pub fn interface_index(interface: Option<&str>) -> io::Result<u32> {
    let Some(interface) = interface else { return Ok(0) };
    let name = interface.parse().ok().and_then(owner).unwrap_or(interface.into());
    nix::net::if_::if_nametoindex(&*name).map_err(|_| io::Error::other(format!("there is no interface {interface:?}")))
}

/// Sockets on an even port and the odd one after it. `open` binds one to a port, or to any for zero.
pub fn pair(open: impl Fn(u16) -> io::Result<UdpSocket>) -> io::Result<[UdpSocket; 2]> {
    for _ in 0..32 {
        let first = open(0)?;
        let port = first.local_addr()?.port();
        match open(port ^ 1) {
            Ok(second) if port.is_multiple_of(2) => return Ok([first, second]),
            Ok(second) => return Ok([second, first]),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            Err(error) => return Err(error),
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

/// A socket with room for some seconds of a channel. The kernel grants at most `net.core.rmem_max`.
pub fn receiving(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

/// Sends to one receiver, and hears its RTCP: from an even port and the odd one after it.
pub struct Outlet {
    sockets: [UdpSocket; 2],
    /// The receiver's ports for media and for RTCP.
    to: [SocketAddr; 2],
    interface: u32,
}

impl Outlet {
    /// A group's packets leave by `interface` and live for `hops`; to others, `interface` may be an address to send from.
    pub fn open(to: [SocketAddr; 2], interface: Option<&str>, hops: u8) -> io::Result<Self> {
        let is_group = to[0].ip().is_multicast();
        let own = interface.and_then(|interface| interface.parse().ok());
        let any = if to[0].is_ipv4() { IpAddr::from([0; 4]) } else { IpAddr::from([0; 16]) };
        let interface = interface_index(interface)?;
        let open = |port: u16| {
            let socket = Socket::new(Domain::for_address(to[0]), Type::DGRAM, None)?;
            if let Some(index) = std::num::NonZero::new(interface).filter(|_| is_group || own.is_none()) {
                if any.is_ipv4() {
                    socket.bind_device_by_index_v4(Some(index))
                } else {
                    socket.bind_device_by_index_v6(Some(index))
                }?;
            }
            if any.is_ipv4() {
                socket.set_multicast_ttl_v4(hops.into())
            } else {
                socket.set_multicast_hops_v6(hops.into())
            }?;
            socket.set_nonblocking(true)?;
            socket.bind(&SocketAddr::new(own.unwrap_or(any), port).into())?;
            UdpSocket::from_std(socket.into())
        };
        Ok(Self { sockets: pair(open)?, to, interface })
    }

    /// False once the interface that it was opened on is gone, even if another has that name.
    pub fn is_on(&self, interface: Option<&str>) -> bool {
        interface_index(interface).is_ok_and(|index| index == self.interface)
    }

    pub fn peer(&self) -> SocketAddr {
        self.to[0]
    }

    pub fn port(&self) -> io::Result<u16> {
        Ok(self.sockets[0].local_addr()?.port())
    }

    /// It never waits: a datagram for which there is no room is lost like any other.
    pub fn send(&self, port: Port, datagram: &[u8]) -> io::Result<()> {
        let mut to = self.to[usize::from(port == Port::Rtcp)];
        to.set_port(to.port().saturating_add(if port == Port::Rtcp { 0 } else { port as u16 }));
        // Answers come back to the socket that is heard.
        let socket = &self.sockets[usize::from(matches!(port, Port::Rtcp | Port::Layers))];
        socket2::SockRef::from(socket).send_to(datagram, &to.into()).map(drop)
    }

    /// Waits for a report from the receiver's address.
    pub async fn hear(&self, buffer: &mut [u8]) -> usize {
        loop {
            match self.sockets[1].recv_from(buffer).await {
                Ok((length, from)) if from.ip() == self.to[1].ip() => return length,
                _ => tokio::task::consume_budget().await,
            }
        }
    }
}
