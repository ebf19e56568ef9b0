//! The one UDP port of all WebRTC viewers, and whose each datagram is. An ICE check names its session. Anything else belongs
//! to the session that has had a valid check from that address.

use crate::net::udp;
use parking_lot::Mutex;
use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use std::collections::{HashMap, VecDeque};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use str0m::ice::StunMessage;
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;

/// The kernel may hand over several datagrams of one sender as one.
const READ_BYTES: usize = 1 << 16;
/// No path carries a longer one whole.
const LONGEST_DATAGRAM: usize = 2000;
/// A viewer sends some tens a second. More than this that wait for its session are dropped.
const INBOX_DATAGRAMS: usize = 64;
/// A viewer has one for each of its interfaces, and gains some as it moves. The oldest are forgotten.
const MOST_PATHS: usize = 32;
/// Room for the key pictures of many viewers at once. The kernel grants at most `net.core.wmem_max`.
const SEND_BUFFER: usize = 8 << 20;

/// The two ends of a datagram, as the socket names them.
#[derive(Clone, Copy)]
pub struct Path {
    peer: SocketAddr,
    /// A socket on all addresses must answer from the one that was asked.
    local: Option<IpAddr>,
}

impl Path {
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

#[derive(Default)]
struct Inboxes {
    /// By our half of the ICE user name.
    by_name: HashMap<String, mpsc::Sender<Datagram>>,
    by_peer: HashMap<SocketAddr, mpsc::Sender<Datagram>>,
}

pub struct Port {
    socket: UdpSocket,
    state: UdpSocketState,
    pub address: SocketAddr,
    inboxes: Mutex<Inboxes>,
}

/// By its first byte (RFC 7983, 7).
pub fn is_stun(datagram: &[u8]) -> bool {
    matches!(datagram.first(), Some(0..=3))
}

impl Port {
    pub fn open(wanted: SocketAddr) -> io::Result<Self> {
        let socket = udp::receiving(wanted)?;
        let state = UdpSocketState::new((&socket).into())?;
        state.set_send_buffer_size((&socket).into(), SEND_BUFFER)?;
        Ok(Self { address: socket.local_addr()?, socket, state, inboxes: Mutex::default() })
    }

    /// Never returns.
    pub async fn receive(self: Arc<Self>) {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            let mut meta = [RecvMeta::default()];
            let read = || self.state.recv((&self.socket).into(), &mut [IoSliceMut::new(&mut buffer)], &mut meta);
            if self.socket.async_io(Interest::READABLE, read).await.is_err() {
                continue;
            }
            let [meta] = meta;
            let path = Path { peer: meta.addr, local: meta.dst_ip };
            buffer[..meta.len].chunks(meta.stride.max(1)).for_each(|bytes| self.deliver(path, bytes));
        }
    }

    fn deliver(&self, path: Path, bytes: &[u8]) {
        let inboxes = self.inboxes.lock();
        let inbox = if is_stun(bytes) {
            let check = StunMessage::parse(bytes).ok();
            check.and_then(|check| inboxes.by_name.get(check.split_username()?.0))
        } else {
            inboxes.by_peer.get(&path.peer())
        };
        if let Some(inbox) = inbox.filter(|_| bytes.len() <= LONGEST_DATAGRAM) {
            _ = inbox.try_send(Datagram { path, bytes: bytes.to_vec() });
        }
    }
}

/// One session's use of the port, until it is dropped.
pub struct PortShare {
    port: Arc<Port>,
    name: String,
    inbox: mpsc::Sender<Datagram>,
    paths: VecDeque<Path>,
}

impl PortShare {
    /// `name` is our half of the ICE user name.
    pub fn new(port: Arc<Port>, name: String) -> (Self, mpsc::Receiver<Datagram>) {
        let (inbox, datagrams) = mpsc::channel(INBOX_DATAGRAMS);
        port.inboxes.lock().by_name.insert(name.clone(), inbox.clone());
        (Self { port, name, inbox, paths: VecDeque::new() }, datagrams)
    }

    /// For the path of a valid check. One that another session has stays with that, so that no viewer can cut another off.
    pub fn claim(&mut self, path: Path) {
        if let Some(known) = self.paths.iter_mut().find(|known| known.peer == path.peer) {
            *known = path;
            return;
        }
        let by_peer = &mut self.port.inboxes.lock().by_peer;
        if by_peer.contains_key(&path.peer()) {
            return;
        }
        by_peer.insert(path.peer(), self.inbox.clone());
        self.paths.push_back(path);
        if self.paths.len() > MOST_PATHS
            && let Some(oldest) = self.paths.pop_front()
        {
            by_peer.remove(&oldest.peer());
        }
    }

    /// Only to a peer that it has claimed. What the socket does not take is lost, as on any link.
    pub fn send(&self, peer: SocketAddr, contents: &[u8]) {
        let Some(path) = self.paths.iter().find(|path| path.peer() == peer) else { return };
        let transmit = Transmit { destination: path.peer, src_ip: path.local, contents, ecn: None, segment_size: None };
        _ = self.port.state.try_send((&self.port.socket).into(), &transmit);
    }
}

impl Drop for PortShare {
    fn drop(&mut self) {
        let mut inboxes = self.port.inboxes.lock();
        inboxes.by_name.remove(&self.name);
        for path in &self.paths {
            inboxes.by_peer.remove(&path.peer());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTCP: [u8; 2] = [0x80, 201];

    #[tokio::test]
    async fn a_peers_datagrams_go_to_the_session_that_claimed_it_first_until_that_ends() {
        let port = Arc::new(Port::open(([127, 0, 0, 1], 0).into()).unwrap());
        let path = Path { peer: ([127, 0, 0, 1], 9).into(), local: None };
        let (mut first, mut of_first) = PortShare::new(port.clone(), "first".into());
        let (mut second, mut of_second) = PortShare::new(port.clone(), "second".into());
        port.deliver(path, &RTCP);
        assert!(of_first.try_recv().is_err());

        first.claim(path);
        second.claim(path);
        port.deliver(path, &RTCP);
        assert_eq!(of_first.try_recv().unwrap().bytes, RTCP);
        assert!(of_second.try_recv().is_err());

        drop(first);
        second.claim(path);
        port.deliver(path, &RTCP);
        assert_eq!(of_second.try_recv().unwrap().bytes, RTCP);
    }
}
