//! An RTSP connection, in the clear or in TLS, as the messages that come over it.

use super::message::{Message, MessageError, Messages};
use crate::net::Failure;
use futures_util::FutureExt;
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;

/// The bytes of one read, and of one `fill`. TLS gives only a record at a time.
const READ_SIZE: usize = 64 << 10;

/// Why no more can be read.
#[derive(Debug, thiserror::Error)]
pub enum Ending {
    #[error("the connection was closed")]
    Closed,
    #[error(transparent)]
    Failed(io::Error),
    #[error(transparent)]
    Unreadable(#[from] MessageError),
}

impl Ending {
    /// `closed` says who has closed it.
    pub fn failure(self, closed: &str) -> Failure {
        match self {
            Self::Closed => Failure::passing(closed),
            Self::Failed(error) => error.into(),
            Self::Unreadable(error) => Failure::refused(error),
        }
    }
}

pub struct Connection {
    stream: Either<TcpStream, Box<TlsStream<TcpStream>>>,
    messages: Messages,
    /// It waits until the messages before it have been taken.
    ending: Option<Ending>,
    /// Bytes have come since `take` last found no message.
    has_news: bool,
}

impl Connection {
    /// `received` is what has been read from it so far.
    pub fn plain(socket: TcpStream, received: Vec<u8>) -> Self {
        let mut messages = Messages::default();
        *messages.buffer() = received;
        Self { stream: Either::Left(socket), messages, ending: None, has_news: true }
    }

    pub fn secure(stream: TlsStream<TcpStream>) -> Self {
        Self { stream: Either::Right(Box::new(stream)), messages: Messages::default(), ending: None, has_news: false }
    }

    /// Returns how many bytes have come. It loses nothing if it is cancelled.
    async fn read(&mut self) -> usize {
        let buffer = self.messages.buffer();
        buffer.reserve(READ_SIZE);
        self.ending = Some(match self.stream.read_buf(buffer).await {
            Ok(0) => Ending::Closed,
            Ok(length) => {
                self.has_news = true;
                return length;
            }
            // Few cameras end their TLS as they should.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ending::Closed,
            Err(error) => Ending::Failed(error),
        });
        0
    }

    /// Returns when there may be a message to take, or the connection has ended.
    pub async fn readable(&mut self) {
        // A peer that never pauses must not keep the thread.
        tokio::task::consume_budget().await;
        if self.ending.is_none() && !self.has_news {
            self.read().await;
        }
    }

    /// Reads what has come, without waiting. It fails once the connection has ended and its messages have been taken.
    pub fn fill(&mut self) -> Result<(), Ending> {
        let mut filled = 0;
        while filled < READ_SIZE && self.ending.is_none() {
            let Some(length) = self.read().now_or_never() else { break };
            filled += length;
        }
        self.ending.take_if(|_| !self.has_news).map_or(Ok(()), Err)
    }

    /// The next message of those that have been read.
    pub fn take(&mut self) -> Result<Option<Message>, MessageError> {
        let message = self.messages.take()?;
        self.has_news = message.is_some();
        Ok(message)
    }

    /// Waits for the next message.
    pub async fn next(&mut self) -> Result<Message, Ending> {
        loop {
            if let Some(message) = self.take()? {
                return Ok(message);
            }
            self.readable().await;
            self.fill()?;
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes).await?;
        self.stream.flush().await
    }

    /// For what a peer that does not read may go without.
    pub fn try_write(&mut self, bytes: &[u8]) {
        _ = tokio::task::unconstrained(self.write(bytes)).now_or_never();
    }
}
