//! Sends a feed as the binary messages of a WebSocket. It writes to the socket itself, so it adapts as plain TCP does.

use super::tcp;
use crate::net::tls::{Connection, Sealer};
use crate::viewer::{EndReason, Feed};
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, WebSocket};

/// A client has nothing to say but pings and a close, so little is read from it, and not often.
const LARGEST_READ: usize = 1024;
const READ_INTERVAL: Duration = Duration::from_millis(100);
/// A client that leaves more bytes of pongs untaken is dropped.
const MOST_UNSENT: usize = 16 << 10;
/// How long a client has to take what is not the stream, and to answer a close.
const PATIENCE: Duration = Duration::from_secs(1);

/// What the protocol reads from and writes to, in place of the socket.
#[derive(Default)]
struct Buffers {
    incoming: VecDeque<u8>,
    outgoing: Vec<u8>,
}

impl Read for Buffers {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.incoming.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { self.incoming.read(into) }
    }
}

impl Write for Buffers {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.outgoing.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Turns messages into the bytes on the wire, and back.
struct Framer {
    protocol: WebSocket<Buffers>,
    sealer: Sealer,
}

impl Framer {
    /// With any answer that the client is owed. After a close, the message is left out.
    fn frame(&mut self, message: Message) -> Bytes {
        if !message.is_empty() {
            _ = self.protocol.write(message);
        }
        self.take_outgoing()
    }

    fn close(&mut self) -> Bytes {
        _ = self.protocol.close(None);
        self.take_outgoing()
    }

    fn take_outgoing(&mut self) -> Bytes {
        _ = self.protocol.flush();
        let outgoing = std::mem::take(&mut self.protocol.get_mut().outgoing);
        self.sealer.seal(outgoing.into())
    }

    /// Returns whether the client stays.
    fn hear(&mut self, bytes: &[u8]) -> bool {
        let Ok(plain) = self.sealer.open(bytes) else { return false };
        self.protocol.get_mut().incoming.extend(plain);
        loop {
            match self.protocol.read() {
                Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {
                    return self.protocol.get_ref().outgoing.len() <= MOST_UNSENT;
                }
                Ok(Message::Close(_)) | Err(_) => return false,
                Ok(_) => {}
            }
        }
    }
}

pub struct FeedSocket {
    stream: TcpStream,
    framer: Mutex<Framer>,
}

impl FeedSocket {
    /// Writes the handshake's response. None if the client has gone.
    pub async fn accept(connection: Connection, response: String) -> Option<Self> {
        let (stream, mut sealer) = Sealer::take_from(connection);
        let response = sealer.seal(response.into());
        let config = WebSocketConfig::default()
            .read_buffer_size(LARGEST_READ)
            .max_message_size(Some(LARGEST_READ))
            .max_frame_size(Some(LARGEST_READ));
        let protocol = WebSocket::from_raw_socket(Buffers::default(), Role::Server, Some(config));
        let socket = Self { stream, framer: Mutex::new(Framer { protocol, sealer }) };
        socket.write(&response).await?;
        Some(socket)
    }

    /// Returns when the client has closed, or has broken the protocol.
    pub async fn left(&self) {
        let mut bytes = [0; LARGEST_READ];
        while self.stream.readable().await.is_ok() {
            match self.stream.try_read(&mut bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                Ok(count @ 1..) if self.framer.lock().hear(&bytes[..count]) => {}
                _ => return,
            }
            sleep(READ_INTERVAL).await;
        }
    }

    /// Sends that text, and closes.
    pub async fn refuse(self, text: String) {
        let message = self.framer.lock().frame(Message::text(text));
        if self.write(&message).await.is_some() {
            self.close().await;
            // Closing on the client's unread answer would reset the connection, and lose the text.
            _ = timeout(PATIENCE, self.left()).await;
        }
    }

    /// Sends that text, then the feed, until the viewer goes or is ended.
    pub async fn send(self, text: String, feed: Feed) {
        let viewer = feed.viewer.clone();
        let header = self.framer.lock().frame(Message::text(text));
        let frame = |bytes| self.framer.lock().frame(Message::Binary(bytes));
        let mut sending = std::pin::pin!(tcp::send_framed(&self.stream, &header, feed, frame));
        tokio::select! {
            is_sound = &mut sending => {
                if is_sound {
                    self.close().await;
                    _ = timeout(PATIENCE, self.left()).await;
                }
            }
            () = self.left() => {
                // The sender ends the message in hand, and answers the close.
                viewer.end(EndReason::Left);
                _ = timeout(PATIENCE, sending).await;
            }
        }
    }

    async fn close(&self) {
        let close = self.framer.lock().close();
        self.write(&close).await;
    }

    async fn write(&self, mut bytes: &[u8]) -> Option<()> {
        let writing = async {
            while !bytes.is_empty() {
                self.stream.writable().await.ok()?;
                match self.stream.try_write(bytes) {
                    Ok(count) => bytes = &bytes[count..],
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    Err(_) => return None,
                }
            }
            Some(())
        };
        timeout(PATIENCE, writing).await.ok()?
    }
}
