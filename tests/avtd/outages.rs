//! A source and a viewer's link that fail when a test says so.

use crate::machine::{free_port, sleep};
use crate::server::pace;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, Weak};

/// Sends a clip over UDP, again and again, until it is dropped. The clip runs on while it is off.
pub struct Transmitter {
    pub url: String,
    is_on: Arc<AtomicBool>,
}

impl Transmitter {
    pub fn start(clip: Vec<u8>) -> Self {
        let port = free_port();
        let transmitter = Self { url: format!("udp://127.0.0.1:{port}"), is_on: Arc::new(true.into()) };
        let is_on = Arc::downgrade(&transmitter.is_on);
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        std::thread::spawn(move || {
            while is_on.strong_count() > 0 {
                pace(&clip, 0.0, |picture| {
                    let Some(is_on) = is_on.upgrade() else { return false };
                    for datagram in picture.chunks(7 * 188).filter(|_| is_on.load(SeqCst)) {
                        socket.send_to(datagram, ("127.0.0.1", port)).unwrap();
                    }
                    true
                });
            }
        });
        transmitter
    }

    pub fn switch(&self, is_on: bool) {
        self.is_on.store(is_on, SeqCst);
    }
}

struct Connection {
    browser: TcpStream,
    node: TcpStream,
    /// It has asked for `/mp4`.
    is_stream: AtomicBool,
    is_held: AtomicBool,
}

impl Connection {
    fn close(&self) {
        self.is_held.store(false, SeqCst);
        _ = self.browser.shutdown(Shutdown::Both);
        _ = self.node.shutdown(Shutdown::Both);
    }

    fn pass_requests(&self) {
        let mut bytes = [0; 4096];
        while let Ok(count @ 1..) = (&self.browser).read(&mut bytes) {
            self.is_stream.fetch_or(bytes.starts_with(b"GET /mp4/"), SeqCst);
            _ = (&self.node).write_all(&bytes[..count]);
        }
        // Behind a queue, the node does not hear that the browser has gone.
        while self.is_held.load(SeqCst) {
            sleep(0.02);
        }
        self.close();
    }

    fn pass_answers(&self) {
        let mut bytes = [0; 4096];
        while let Ok(count @ 1..) = (&self.node).read(&mut bytes) {
            if !self.is_held.load(SeqCst) {
                _ = (&self.browser).write_all(&bytes[..count]);
            }
        }
        if !self.is_held.load(SeqCst) {
            self.close();
        }
    }
}

#[derive(Default)]
struct Link {
    connections: Vec<Arc<Connection>>,
    is_cut: bool,
}

/// Passes TCP connections on to a node.
pub struct Relay {
    address: SocketAddr,
    link: Arc<Mutex<Link>>,
}

fn serve(listener: &TcpListener, node: SocketAddr, link: &Weak<Mutex<Link>>) {
    for browser in listener.incoming().flatten() {
        let Some(link) = link.upgrade() else { return };
        let mut link = link.lock().unwrap();
        if link.is_cut {
            continue;
        }
        let Ok(node) = TcpStream::connect(node) else { continue };
        let connection = Arc::new(Connection { browser, node, is_stream: false.into(), is_held: false.into() });
        link.connections.push(connection.clone());
        for pass in [Connection::pass_requests, Connection::pass_answers] {
            let connection = connection.clone();
            std::thread::spawn(move || pass(&connection));
        }
    }
}

impl Relay {
    pub fn to(node: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap(), link: Arc::default() };
        let link = Arc::downgrade(&relay.link);
        std::thread::spawn(move || serve(&listener, node, &link));
        relay
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// Nothing more gets through on the streams that are open, either way. Other requests do.
    pub fn stall_streams(&self) {
        for connection in &self.link.lock().unwrap().connections {
            connection.is_held.store(connection.is_stream.load(SeqCst), SeqCst);
        }
    }

    /// Closes every connection, and each new one until it is mended.
    pub fn cut(&self) {
        let mut link = self.link.lock().unwrap();
        link.is_cut = true;
        link.connections.drain(..).for_each(|connection| connection.close());
    }

    pub fn mend(&self) {
        self.link.lock().unwrap().is_cut = false;
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.cut();
        // The listener ends at its next connection.
        self.link = Arc::default();
        _ = TcpStream::connect(self.address);
    }
}
