//! The one UDP port of all WebRTC viewers, and whose each datagram is. An ICE check names its session. Anything else belongs
//! to the session that has had a valid check from that address.

use crate::net::server_socket::{Datagram, Path, ServerSocket};
use parking_lot::Mutex;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use str0m::ice::StunMessage;
use tokio::sync::mpsc;

/// No path carries a longer one whole.
const LONGEST_DATAGRAM: usize = 2000;
/// A viewer sends some tens a second. More than this that wait for its session are dropped.
const INBOX_DATAGRAMS: usize = 64;
/// A viewer has one for each of its interfaces, and gains some as it moves. The oldest are forgotten.
const MOST_PATHS: usize = 32;

#[derive(Default)]
struct Inboxes {
    /// By our half of the ICE user name.
    by_name: HashMap<String, mpsc::Sender<Datagram>>,
    by_peer: HashMap<SocketAddr, mpsc::Sender<Datagram>>,
}

pub struct Port {
    socket: ServerSocket,
    pub address: SocketAddr,
    inboxes: Mutex<Inboxes>,
}

/// By its first byte (RFC 7983, 7).
pub fn is_stun(datagram: &[u8]) -> bool {
    matches!(datagram.first(), Some(0..=3))
}

impl Port {
    pub fn open(wanted: SocketAddr) -> io::Result<Self> {
        let socket = ServerSocket::open(wanted)?;
        Ok(Self { address: socket.address, socket, inboxes: Mutex::default() })
    }

    /// Never returns.
    pub async fn receive(self: Arc<Self>) {
        loop {
            let Datagram { path, bytes } = self.socket.receive::<LONGEST_DATAGRAM>().await;
            self.deliver(path, &bytes);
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
        if let Some(inbox) = inbox {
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
        if let Some(known) = self.paths.iter_mut().find(|known| known.peer() == path.peer()) {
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
        self.port.socket.send(*path, contents);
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
        let path = Path::to(([127, 0, 0, 1], 9).into());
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
