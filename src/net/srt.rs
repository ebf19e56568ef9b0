//! Gives an SRT connection its socket and its time. The protocol is `transport::srt`.

use super::server_socket::{Datagram, Path, ServerSocket};
use super::srt_url::SrtUrl;
use futures_util::FutureExt;
use parking_lot::Mutex;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep_until, timeout, timeout_at};
use transport::srt::{Agreement, Caller, Connection, Ending, Flow, LARGEST_DATAGRAM, Rejection};

/// Datagrams that are taken before the timers get their turn.
const MOST_AT_ONCE: usize = 512;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error("the SRT listener does not answer")]
    NoAnswer,
    #[error("the SRT listener refused: {0}")]
    Refused(#[from] Rejection),
}

/// Where a connection's datagrams come from and go to.
pub struct Wire {
    pub socket: Arc<ServerSocket>,
    pub path: Path,
    /// On a socket that has other connections, one task reads for all. None if the socket is this one's alone.
    pub inbox: Option<tokio::sync::Mutex<mpsc::Receiver<Vec<u8>>>>,
}

impl Wire {
    /// It may be cancelled.
    async fn receive(&self) -> Vec<u8> {
        if let Some(inbox) = &self.inbox {
            return match inbox.lock().await.recv().await {
                Some(bytes) => bytes,
                None => std::future::pending().await,
            };
        }
        loop {
            let Datagram { path, bytes } = self.socket.receive::<LARGEST_DATAGRAM>().await;
            if path.peer() == self.path.peer() {
                return bytes;
            }
        }
    }

    fn send(&self, datagram: &[u8]) {
        self.socket.send(self.path, datagram);
    }
}

/// Dropping it tells the peer.
pub struct Session<F: Flow> {
    pub connection: Mutex<Connection<F>>,
    wire: Wire,
    /// Notify it when the connection has been given something to send.
    pub has_work: Notify,
}

impl<F: Flow> Session<F> {
    pub fn open(agreement: Agreement, wire: Wire) -> Self {
        Self { connection: Mutex::new(Connection::open(agreement, Instant::now())), wire, has_work: Notify::new() }
    }

    /// The URL is a caller's.
    pub async fn call(url: &SrtUrl, patience: Duration) -> Result<Self, CallError> {
        let server = url.calls().ok_or(io::Error::from(io::ErrorKind::InvalidInput))?;
        // Most listeners have only IPv4.
        let remote = tokio::net::lookup_host(server).await?.min_by_key(SocketAddr::is_ipv6);
        let remote = remote.ok_or(io::Error::from(io::ErrorKind::NotFound))?;
        let any = if remote.is_ipv6() { IpAddr::from([0; 16]) } else { IpAddr::from([0; 4]) };
        let socket = Arc::new(ServerSocket::open(SocketAddr::new(any, 0))?);
        let wire = Wire { socket, path: Path::to(remote), inbox: None };
        let stream_id = url.stream_id.as_deref().unwrap_or_default();
        let caller = Caller::new(&url.options(), stream_id, url.key_bytes, remote.ip(), Instant::now());
        let agreement = timeout(patience, shake_hands(caller, &wire)).await.map_err(|_| CallError::NoAnswer)??;
        Ok(Self::open(agreement, wire))
    }

    pub fn peer(&self) -> SocketAddr {
        self.wire.path.peer()
    }

    /// Takes what has come, and sends what is due. Returns when there is next something to do.
    pub fn exchange(&self) -> Result<Instant, Ending> {
        let connection = &mut *self.connection.lock();
        for datagram in std::iter::from_fn(|| self.wire.receive().now_or_never()).take(MOST_AT_ONCE) {
            connection.hear(Instant::now(), &datagram);
        }
        connection.poll(Instant::now(), |datagram| self.wire.send(&datagram))
    }

    /// Returns when it is time for `exchange`.
    pub async fn wait(&self, due: Instant) {
        tokio::select! {
            datagram = self.wire.receive() => self.connection.lock().hear(Instant::now(), &datagram),
            () = self.has_work.notified() => {}
            () = sleep_until(due.into()) => {}
        }
    }

    /// Keeps it going until it ends.
    pub async fn run(&self) -> Ending {
        loop {
            match self.exchange() {
                Ok(due) => self.wait(due).await,
                Err(ending) => return ending,
            }
        }
    }
}

impl<F: Flow> Drop for Session<F> {
    fn drop(&mut self) {
        self.connection.get_mut().close(Instant::now(), |datagram| self.wire.send(&datagram));
    }
}

async fn shake_hands(mut caller: Caller, wire: &Wire) -> Result<Agreement, Rejection> {
    loop {
        if let Some(request) = caller.poll(Instant::now()) {
            wire.send(&request);
        }
        if let Ok(datagram) = timeout_at(caller.due().into(), wire.receive()).await
            && let Some(agreement) = caller.hear(Instant::now(), &datagram)?
        {
            return Ok(agreement);
        }
    }
}
