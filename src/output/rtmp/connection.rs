//! A connection to an RTMP server, plain or in TLS, on which a stream is published.

use super::error::PushError;
use crate::net::RtmpUrl;
use crate::net::tls::Sealer;
use crate::net::tls_client::{self, Fingerprint};
use crate::output::tcp;
use crate::viewer::Feed;
use bytes::Bytes;
use parking_lot::Mutex;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::timeout;
use transport::rtmp::{Client, MediaWriter};

const READ_BYTES: usize = 4096;
/// The server has this long to take the goodbye.
const PARTING: Duration = Duration::from_millis(500);

struct Session {
    client: Client,
    sealer: Sealer,
}

impl Session {
    /// The bytes for the socket: the client's own, like the answer to a ping, and then these whole messages.
    fn frame(&mut self, messages: Bytes) -> Bytes {
        let own = self.client.take_unsent();
        self.sealer.seal(if own.is_empty() { messages } else { [&own[..], &messages].concat().into() })
    }
}

pub struct Connection {
    socket: TcpStream,
    pub peer: SocketAddr,
    session: Mutex<Session>,
}

impl Connection {
    /// Returns once the server has accepted the stream.
    pub async fn open(
        url: &RtmpUrl,
        fingerprint: Option<Fingerprint>,
        offers_hevc: bool,
    ) -> Result<(Self, MediaWriter), PushError> {
        let socket = TcpStream::connect((url.host(), url.port())).await?;
        socket.set_nodelay(true)?;
        let peer = socket.peer_addr()?;
        let (socket, sealer) = match url.is_tls() {
            true => Sealer::take_from_client(tls_client::connect(socket, url.host(), fingerprint).await?),
            false => (socket, Sealer::default()),
        };
        let client = Client::new(url.address(), offers_hevc);
        let connection = Self { socket, peer, session: Mutex::new(Session { client, sealer }) };
        loop {
            connection.flush().await?;
            if let Some(writer) = connection.receive().await? {
                return Ok((connection, writer));
            }
        }
    }

    /// Whether the server has said so.
    pub fn takes_hevc(&self) -> bool {
        self.session.lock().client.takes_hevc
    }

    /// Until the viewer is ended.
    pub async fn send(&self, feed: Feed) -> Result<(), PushError> {
        let patience = *feed.settings.peer_timeout;
        let progress = Notify::new();
        let frame = |messages| {
            progress.notify_one();
            self.session.lock().frame(messages)
        };
        // A player may pause for long, but a server that stops reading has hung.
        let stalled = async { while timeout(patience, progress.notified()).await.is_ok() {} };
        tokio::select! {
            is_sound = tcp::send_framed(&self.socket, &[], feed, frame) => is_sound.then_some(()).ok_or(PushError::Broken),
            () = stalled => {
                // What is queued would come too late, and take the link from the next connection.
                _ = self.socket.set_zero_linger();
                Err(PushError::Broken)
            }
        }
    }

    /// Takes what the server sends, until that ends the push. The answers leave with the stream.
    pub async fn listen(&self) -> PushError {
        loop {
            if let Err(error) = self.receive().await {
                return error;
            }
        }
    }

    pub async fn close(&self) {
        self.session.lock().client.unpublish();
        _ = timeout(PARTING, self.flush()).await;
    }

    async fn receive(&self) -> Result<Option<MediaWriter>, PushError> {
        tokio::task::consume_budget().await;
        self.socket.readable().await?;
        let mut buffer = [0; READ_BYTES];
        let length = match self.socket.try_read(&mut buffer) {
            Ok(0) => return Err(PushError::Closed),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => return Err(PushError::Closed),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            read => read?,
        };
        let Session { client, sealer } = &mut *self.session.lock();
        Ok(client.push(&sealer.open(&buffer[..length])?)?)
    }

    async fn flush(&self) -> Result<(), PushError> {
        let unsent = self.session.lock().frame(Bytes::new());
        let mut rest = &unsent[..];
        while !rest.is_empty() {
            self.socket.writable().await?;
            match self.socket.try_write(rest) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                written => rest = &rest[written?..],
            }
        }
        Ok(())
    }
}
