//! Sockets that sources listen on, unicast and multicast.
//!
//! The kernel gives a unicast datagram to one socket only. So the inputs of one address share a socket, and whichever
//! reads it leaves copies for the others.

use crate::net::{Endpoint, RECEIVE_BUFFER, interface_index, plain, system};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::sync::Notify;

/// So many copies, or bytes, may wait for an input. Further ones are dropped, and counted as the kernel's drops are.
const MOST_COPIES: usize = 8192;
const MOST_COPIED_BYTES: usize = RECEIVE_BUFFER;
/// Room for the control message that has the count of drops.
const CONTROL_BYTES: usize = 64;

/// Ports belong to the process, and so does this list of its sockets.
static OPEN: Mutex<Vec<OpenSocket>> = Mutex::new(Vec::new());

struct OpenSocket {
    address: SocketAddr,
    shared: Weak<SharedSocket>,
}

struct SharedSocket {
    socket: UdpSocket,
    readers: Mutex<Readers>,
}

#[derive(Default)]
struct Readers {
    /// Oldest first.
    all: BTreeMap<u64, Reader>,
    /// The kernel's count.
    drops: u32,
}

#[derive(Default)]
struct Reader {
    sender: Option<IpAddr>,
    copies: VecDeque<QueuedDatagram>,
    bytes: usize,
    drops: u64,
    news: Arc<Notify>,
}

struct QueuedDatagram {
    bytes: Box<[u8]>,
    from: SocketAddr,
}

impl Reader {
    fn wants(&self, from: SocketAddr) -> bool {
        self.sender.is_none_or(|sender| sender == from.ip())
    }

    fn keep(&mut self, datagram: &[u8], from: SocketAddr) {
        if self.copies.len() < MOST_COPIES && self.bytes < MOST_COPIED_BYTES {
            self.copies.push_back(QueuedDatagram { bytes: datagram.into(), from });
            self.bytes += datagram.len();
            self.news.notify_one();
        } else {
            self.drops += 1;
        }
    }
}

/// `is_beside_group` says that the process has a group on this port.
fn bind(address: SocketAddr, is_beside_group: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    setsockopt(&socket, sockopt::RxqOvfl, &1)?;
    // Bound to its group, and deaf to the groups that other sockets join, it cannot mix two that share a port.
    // A socket on [::] takes IPv4 too.
    socket.set_multicast_all_v4(false)?;
    if address.is_ipv6() {
        socket.set_multicast_all_v6(false)?;
    }
    // A wildcard must let groups have its port. It does so as late as it can, or it would take a port that is in use.
    let is_group = address.ip().is_multicast();
    let is_wildcard = address.ip().is_unspecified();
    socket.set_reuse_address(is_group || (is_wildcard && is_beside_group))?;
    socket.bind(&address.into())?;
    socket.set_reuse_address(is_group || is_wildcard)?;
    Ok(socket)
}

pub struct UdpInput {
    shared: Arc<SharedSocket>,
    id: u64,
    news: Arc<Notify>,
}

impl UdpInput {
    /// Listens `offset` ports above the endpoint's.
    pub fn open(endpoint: &Endpoint, offset: u16) -> io::Result<Self> {
        let mut address = endpoint.address;
        let interface = interface_index(endpoint.interface.as_deref())?;
        address.set_port(address.port().checked_add(offset).ok_or(io::ErrorKind::AddrNotAvailable)?);
        let is_group = address.ip().is_multicast();
        let mut open = OPEN.lock();
        if let SocketAddr::V6(address) = &mut address
            && (is_group || address.ip().is_unicast_link_local())
        {
            address.set_scope_id(interface);
        }
        open.retain(|own| own.shared.strong_count() > 0);
        if let Some(shared) =
            open.iter().filter(|own| !is_group && own.address == address).find_map(|own| own.shared.upgrade())
        {
            return Ok(Self::of(shared, endpoint.sender));
        }
        let is_beside_group =
            open.iter().any(|own| own.address.port() == address.port() && own.address.ip().is_multicast());
        let socket = bind(address, is_beside_group)?;
        if is_group {
            let joined = system::join_group(&socket, interface, address.ip(), endpoint.sender);
            joined.map_err(|error| {
                io::Error::other(format!("cannot join the group ({error}); add a route to it, or name an interface"))
            })?;
        }
        let shared = Arc::new(SharedSocket { socket: UdpSocket::from_std(socket.into())?, readers: Mutex::default() });
        open.push(OpenSocket { address, shared: Arc::downgrade(&shared) });
        Ok(Self::of(shared, endpoint.sender))
    }

    fn of(shared: Arc<SharedSocket>, sender: Option<IpAddr>) -> Self {
        let mut readers = shared.readers.lock();
        let news = Arc::new(Notify::new());
        let id = readers.all.last_key_value().map_or(0, |(last, _)| last + 1);
        readers.all.insert(id, Reader { sender, news: news.clone(), ..Reader::default() });
        drop(readers);
        Self { shared, id, news }
    }

    /// Returns when a datagram may be waiting.
    pub async fn readable(&self) -> io::Result<()> {
        if self.shared.readers.lock().all.get(&self.id).is_some_and(|own| !own.copies.is_empty()) {
            return Ok(());
        }
        tokio::select! {
            readable = self.shared.socket.readable() => readable,
            () = self.news.notified() => Ok(()),
        }
    }

    /// The next datagram that is waiting, and its sender. `buffer` must hold the largest.
    pub fn take<'a>(&self, buffer: &'a mut [u8; 1 << 16]) -> Option<(&'a [u8], SocketAddr)> {
        let socket = &self.shared.socket;
        let mut control = [0; CONTROL_BYTES];
        loop {
            let readers = &mut *self.shared.readers.lock();
            let own = readers.all.get_mut(&self.id)?;
            if let Some(QueuedDatagram { bytes: copy, from }) = own.copies.pop_front() {
                own.bytes -= copy.len();
                buffer[..copy.len()].copy_from_slice(&copy);
                return Some((&buffer[..copy.len()], from));
            }
            let received = socket.try_io(Interest::READABLE, || {
                let mut parts = [IoSliceMut::new(buffer)];
                let message =
                    recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
                if let Some(ControlMessageOwned::RxqOvfl(drops)) = message.cmsgs()?.next() {
                    let new = drops.wrapping_sub(readers.drops);
                    readers.drops = drops;
                    readers.all.values_mut().for_each(|reader| reader.drops += u64::from(new));
                }
                Ok((message.bytes, message.address.as_ref().and_then(plain)))
            });
            let (length, Some(from)) = received.ok()? else { continue };
            let others = readers.all.iter_mut().filter(|(id, other)| **id != self.id && other.wants(from));
            others.for_each(|(_, other)| other.keep(&buffer[..length], from));
            if readers.all.get(&self.id)?.wants(from) {
                return Some((&buffer[..length], from));
            }
        }
    }

    /// Of the inputs that hear a sender only the oldest answers it, so that it finds one receiver. It never waits.
    pub fn answer(&self, datagram: &[u8], to: SocketAddr) {
        let oldest = self.shared.readers.lock().all.iter().find(|(_, reader)| reader.wants(to)).map(|(&id, _)| id);
        if oldest == Some(self.id) {
            _ = self.shared.socket.try_send_to(datagram, to);
        }
    }

    /// Since the last call.
    pub fn drops(&self) -> u64 {
        self.shared.readers.lock().all.get_mut(&self.id).map_or(0, |own| std::mem::take(&mut own.drops))
    }
}

impl Drop for UdpInput {
    fn drop(&mut self) {
        self.shared.readers.lock().all.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_input_that_is_not_read_keeps_a_bounded_queue_and_holds_no_other_back() {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let buffer = &mut [0; 1 << 16];
        let mut endpoint: Endpoint = "127.0.0.1".parse().unwrap();
        endpoint.address.set_port(0);
        let [read, unread] = [(); 2].map(|()| UdpInput::open(&endpoint, 0).unwrap());
        for _ in 0..MOST_COPIES + 5 {
            socket.send_to(&[7], read.shared.socket.local_addr().unwrap()).unwrap();
            while read.take(buffer).is_none() {
                read.readable().await.unwrap();
            }
        }
        let kept = std::iter::from_fn(|| unread.take(buffer).map(drop)).count();
        assert_eq!((kept, unread.drops(), read.drops()), (MOST_COPIES, 5, 0));
    }
}
