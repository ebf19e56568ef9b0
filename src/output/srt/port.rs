//! The one UDP port of all SRT's callers, and whose each datagram is.

use crate::net::server_socket::{Path, ServerSocket};
use crate::net::srt::Wire;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::sync::mpsc;
use transport::srt::Call;

/// One socket of a caller's. A program may have several behind one address and port.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SocketKey {
    peer: SocketAddr,
    id: u32,
}

#[derive(Default)]
struct Inboxes {
    /// By the caller's own socket id, which its handshakes have. None until it has been let in.
    calls: HashMap<SocketKey, Option<mpsc::Sender<Vec<u8>>>>,
    /// By the id that we have given it, which all else goes to.
    connections: HashMap<SocketKey, mpsc::Sender<Vec<u8>>>,
}

pub struct Port {
    pub socket: Arc<ServerSocket>,
    inboxes: Mutex<Inboxes>,
}

impl Port {
    pub fn new(socket: ServerSocket) -> Self {
        Self { socket: Arc::new(socket), inboxes: Mutex::default() }
    }

    /// Gives a datagram to the connection with that id, if it has room.
    pub fn deliver(&self, peer: SocketAddr, id: u32, datagram: Vec<u8>) {
        if let Some(inbox) = self.inboxes.lock().connections.get(&SocketKey { peer, id }) {
            _ = inbox.try_send(datagram);
        }
    }

    /// None if the caller has asked before. Its connection, if it has one, then gets the datagram to answer.
    pub fn claim(self: &Arc<Self>, path: Path, call: &Call, datagram: Vec<u8>) -> Option<PortShare> {
        let caller = SocketKey { peer: path.peer(), id: call.socket_id() };
        let calls = &mut self.inboxes.lock().calls;
        if let Some(known) = calls.get(&caller) {
            _ = known.as_ref().map(|inbox| inbox.try_send(datagram));
            return None;
        }
        calls.insert(caller, None);
        Some(PortShare { port: self.clone(), path, caller, connection: None })
    }
}

/// One caller's use of the port, until it is dropped.
pub struct PortShare {
    port: Arc<Port>,
    path: Path,
    caller: SocketKey,
    connection: Option<SocketKey>,
}

impl PortShare {
    pub fn peer(&self) -> SocketAddr {
        self.path.peer()
    }

    pub fn send(&self, datagram: &[u8]) {
        self.port.socket.send(self.path, datagram);
    }

    /// For a connection with our socket id. More datagrams than `most_waiting` that wait for it are dropped.
    pub fn connect(&mut self, id: u32, most_waiting: usize) -> Wire {
        let (inbox, datagrams) = mpsc::channel(most_waiting);
        let connection = SocketKey { peer: self.peer(), id };
        let inboxes = &mut *self.port.inboxes.lock();
        inboxes.calls.insert(self.caller, Some(inbox.clone()));
        inboxes.connections.insert(connection, inbox);
        self.connection = Some(connection);
        Wire { socket: self.port.socket.clone(), path: self.path, inbox: Some(datagrams.into()) }
    }
}

impl Drop for PortShare {
    fn drop(&mut self) {
        let inboxes = &mut *self.port.inboxes.lock();
        inboxes.calls.remove(&self.caller);
        if let Some(connection) = &self.connection {
            inboxes.connections.remove(connection);
        }
    }
}
