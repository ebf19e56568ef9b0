//! Takes publishers by RTMP. The protocol is `transport::rtmp`, and `containers::flv` makes MPEG-TS of what they send.

mod destination;

pub use destination::Destination;

use super::Chunk;
use super::publishing::{Credential, Gate, Publication, PublishRequest};
use crate::net::Failure;
use containers::{Pts, flv};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tracing::debug;
use transport::rtmp::{RtmpError, Server, ServerEvent, StreamAddress};

/// A read takes up to so many bytes, until the peer has shown its key and after that.
const STRANGERS_READ_BYTES: usize = 4 << 10;
const PUBLISHERS_READ_BYTES: usize = 64 << 10;
/// A connection outlasts its refusal by this long: closing on unread bytes would reset it, and lose the reason.
const LINGER: Duration = Duration::from_millis(250);
/// A publisher who has ended its stream has this long to close the connection. GStreamer fails if we close it first.
const CLOSING: Duration = Duration::from_secs(2);
/// The process's first stream begins at so many seconds, so that no PCR is before zero.
const FIRST_TIME: f64 = 10.0;

#[derive(Debug, thiserror::Error)]
enum ConnectionError {
    #[error("the publisher has gone")]
    Closed,
    #[error("the publisher has ended its stream")]
    Unpublished,
    #[error("the publisher's connection broke: {0}")]
    Broken(#[from] io::Error),
    #[error("the publisher's RTMP cannot be read: {0}")]
    Protocol(#[from] RtmpError),
    #[error(transparent)]
    Video(#[from] flv::VideoError),
    #[error("this port only takes publishers")]
    WantsToPlay,
}

pub async fn serve(listener: TcpListener, gate: Arc<dyn Gate>) {
    loop {
        let (socket, peer) = crate::net::accept(&listener).await;
        let Some(seat) = gate.seat(peer.ip()) else { continue };
        let gate = gate.clone();
        tokio::spawn(async move {
            _ = socket.set_nodelay(true);
            let mut connection =
                Connection { socket, server: Server::default(), buffer: vec![0; STRANGERS_READ_BYTES] };
            if let Some(publication) = connection.admit(&*gate, peer).await {
                connection.publish(publication).await;
            }
            drop(seat);
        });
    }
}

/// A stream's first time. It goes on with the clock, so a publisher who comes back does not go back in time.
fn origin() -> Pts {
    static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
    Pts(0).plus(Pts::ticks(FIRST_TIME + STARTED.elapsed().as_secs_f64()))
}

struct Connection {
    socket: TcpStream,
    server: Server,
    buffer: Vec<u8>,
}

impl Connection {
    async fn next_event(&mut self) -> Result<ServerEvent, ConnectionError> {
        loop {
            if let Some(event) = self.server.next_event()? {
                return Ok(event);
            }
            self.socket.write_all(&self.server.take_unsent()).await?;
            match self.socket.read(&mut self.buffer).await? {
                0 => return Err(ConnectionError::Closed),
                length => self.server.push(&self.buffer[..length]),
            }
        }
    }

    async fn await_request(&mut self) -> Result<StreamAddress, ConnectionError> {
        match self.next_event().await? {
            ServerEvent::Publish(address) => Ok(address),
            _ => Err(ConnectionError::WantsToPlay),
        }
    }

    /// None once the peer has been refused, or has gone.
    async fn admit(&mut self, gate: &dyn Gate, peer: SocketAddr) -> Option<Publication> {
        let address = match timeout(gate.handshake_timeout(), self.await_request()).await {
            Ok(Ok(address)) => address,
            Ok(Err(ConnectionError::Closed | ConnectionError::Broken(_))) => return None,
            Ok(Err(error)) => {
                debug!(%peer, %error, "an RTMP connection was refused");
                gate.count_failed_handshake();
                self.part().await;
                return None;
            }
            Err(_) => {
                debug!(%peer, "an RTMP connection did not publish in time");
                gate.count_failed_handshake();
                return None;
            }
        };
        let Destination { channel, key } = Destination::of(&address);
        let request = PublishRequest { channel: &channel, credential: Credential::Key(&key), peer, protocol: "rtmp" };
        match gate.admit(request).await {
            Ok(publication) => Some(publication),
            Err(refusal) => {
                self.server.refuse(&refusal.to_string());
                self.part().await;
                None
            }
        }
    }

    async fn publish(&mut self, publication: Publication) {
        self.server.accept();
        self.buffer = vec![0; PUBLISHERS_READ_BYTES];
        let outcome = tokio::select! {
            outcome = self.relay(&publication) => outcome,
            () = publication.ended() => Ok(()),
        };
        match outcome {
            Ok(()) => {}
            Err(error @ (ConnectionError::Video(_) | ConnectionError::Protocol(_))) => {
                self.server.refuse(&error.to_string());
                publication.fail(Failure::refused(error));
                self.part().await;
            }
            Err(error) => {
                publication.fail(Failure::passing(error));
                _ = timeout(CLOSING, self.drain()).await;
            }
        }
    }

    /// Returns when the channel takes no more.
    async fn relay(&mut self, publication: &Publication) -> Result<(), ConnectionError> {
        let mut reader = flv::Reader::new(origin());
        while let ServerEvent::Tag(tag) = self.next_event().await? {
            let contents = reader.push(&tag)?;
            let chunk = Chunk {
                bytes: contents.packets,
                ends_picture: contents.ends_picture,
                g711: Vec::from_iter(contents.g711),
                notice: contents.sound_error.map(|error| error.to_string()),
                ..Chunk::default()
            };
            if !chunk.is_empty() && publication.send(chunk).await.is_err() {
                return Ok(());
            }
            // One read may bring a great many tags, and one tag seconds of sound to recode.
            tokio::task::yield_now().await;
        }
        Err(ConnectionError::Unpublished)
    }

    /// Reads until the peer closes the connection.
    async fn drain(&mut self) -> io::Result<u64> {
        tokio::io::copy(&mut self.socket, &mut tokio::io::sink()).await
    }

    /// Sends the last answers, and gives the peer time to read them.
    async fn part(&mut self) {
        let parting = async {
            self.socket.write_all(&self.server.take_unsent()).await?;
            self.socket.shutdown().await?;
            self.drain().await
        };
        _ = timeout(LINGER, parting).await;
    }
}
