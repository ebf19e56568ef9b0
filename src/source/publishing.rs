//! Where a publisher's connection meets its channel, whatever the protocol.
//!
//! A protocol's server asks the `Gate` to admit a publisher, and sends its stream to the `Publication` that it gets. The
//! channel reads that from its `Inlet`, as it would any source.

use super::{Chunk, Source};
use crate::net::Failure;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

/// Chunks that may wait for the channel. A publisher who has more is held back.
const QUEUE: usize = 32;
/// A publisher who has sent nothing for this long gives way to the next one with the key.
const DEAD_AFTER: Duration = Duration::from_secs(1);

/// What the node decides for the servers that take publishers.
pub trait Gate: Send + Sync {
    /// A connection's place within the node's limits, until it is dropped. A refusal has been counted.
    fn seat(&self, peer: IpAddr) -> Option<Box<dyn Send + Sync>>;

    /// How long a connection has from its start until its publisher is admitted.
    fn handshake_timeout(&self) -> Duration;

    /// Counts a connection that is closed since it stalled before it was admitted, or broke its protocol.
    fn count_failed_handshake(&self);

    /// It takes up to a second if the channel has a publisher. A refusal has been counted, and the operator told of it.
    fn admit<'a>(&'a self, request: PublishRequest<'a>) -> BoxFuture<'a, Result<Publication, PublishRefusal>>;
}

pub struct PublishRequest<'a> {
    pub channel: &'a str,
    pub credential: Credential<'a>,
    pub peer: SocketAddr,
    /// For the log, like `rtmp`.
    pub protocol: &'static str,
}

pub enum Credential<'a> {
    /// Empty if none was given.
    Key(&'a str),
    /// Says whether the publisher has shown that it knows this key, as by a digest.
    Proof(&'a (dyn Fn(&str) -> bool + Sync)),
}

/// The message may be shown to the publisher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PublishRefusal {
    /// One answer for both, so that a stranger cannot list the channels.
    #[error("no channel of that name takes a publisher with that key")]
    NameOrKey,
    #[error("the channel has a publisher who is still sending")]
    Occupied,
    #[error("the node is shutting down")]
    Draining,
}

/// The channel takes no more from this publisher, whose connection should be closed.
#[derive(Debug, thiserror::Error)]
#[error("the publication has ended")]
pub struct PublicationEnded;

/// What a publisher and its channel share.
struct Connection {
    chunks: tokio::sync::Mutex<mpsc::Receiver<Chunk>>,
    began: Instant,
    /// None while the channel holds the publisher back.
    heard_at: Mutex<Option<Instant>>,
    ended: CancellationToken,
    cause: Mutex<Option<Failure>>,
}

impl Connection {
    /// The first cause stands.
    fn end(&self, cause: Failure) {
        self.cause.lock().get_or_insert(cause);
        self.ended.cancel();
    }

    fn heard_at(&self) -> Instant {
        self.heard_at.lock().unwrap_or_else(Instant::now)
    }
}

/// An admitted publisher's way into its channel. Dropping it tells the channel that the publisher has gone.
pub struct Publication {
    connection: Arc<Connection>,
    chunks: mpsc::Sender<Chunk>,
    is_read: watch::Receiver<bool>,
    patience: Duration,
    /// The channel has a use for a camera's metadata track.
    pub wants_detections: bool,
}

impl Publication {
    /// Waits while the publisher is ahead of real time. While the channel is closed, what it sends is dropped.
    pub async fn send(&self, chunk: Chunk) -> Result<(), PublicationEnded> {
        let heard_before = self.connection.heard_at.lock().take();
        let is_sign_of_life = !chunk.bytes.is_empty();
        let mut is_read = self.is_read.clone();
        let outcome = tokio::select! {
            biased;
            () = self.connection.ended.cancelled() => Err(PublicationEnded),
            sent = self.chunks.send(chunk) => sent.map_err(|_| PublicationEnded),
            _ = is_read.wait_for(|is_read| !is_read) => Ok(()),
        };
        *self.connection.heard_at.lock() = heard_before.filter(|_| !is_sign_of_life).or(Some(Instant::now()));
        outcome
    }

    /// Returns once it has been replaced, has lost its key or its channel, or has sent no stream for `source_timeout`.
    pub async fn ended(&self) {
        while !self.connection.ended.is_cancelled() {
            let deadline = self.connection.heard_at() + self.patience;
            if deadline <= Instant::now() {
                self.connection.end(Failure::passing("the publisher sends nothing that can be played"));
            }
            self.connection.ended.run_until_cancelled(sleep_until(deadline)).await;
        }
    }

    /// Ends it, with the cause that the channel's status will show.
    pub fn fail(self, cause: Failure) {
        self.connection.end(cause);
    }
}

impl Drop for Publication {
    fn drop(&mut self) {
        self.connection.end(Failure::passing("the publisher has gone"));
    }
}

/// What the channel grants its publisher.
pub struct PublisherOptions {
    /// For the stream's next bytes.
    pub patience: Duration,
    pub wants_detections: bool,
    /// Cancelled when the channel stops.
    pub stopped: CancellationToken,
}

/// A channel's place for one publisher.
#[derive(Default)]
pub struct Inlet {
    connection: watch::Sender<Option<Arc<Connection>>>,
    is_read: watch::Sender<bool>,
    /// Why a publisher was last refused.
    refusal: watch::Sender<String>,
}

impl Inlet {
    /// The place of a publisher who has fallen silent is taken. One who is still sending keeps it, or two encoders with one
    /// key would drive each other out for ever.
    pub async fn admit(&self, options: PublisherOptions) -> Result<Publication, PublishRefusal> {
        let present = self.connection.borrow().clone();
        if let Some(present) = &present {
            // What it sent just before it died may still be on its way.
            let asked_at = Instant::now();
            let silence = async {
                while present.heard_at() < asked_at + DEAD_AFTER / 2 && present.heard_at().elapsed() < DEAD_AFTER {
                    sleep(DEAD_AFTER / 20).await;
                }
            };
            let is_open = present.ended.run_until_cancelled(silence).await.is_some();
            if is_open && present.heard_at().elapsed() < DEAD_AFTER {
                return Err(PublishRefusal::Occupied);
            }
            present.end(Failure::passing("the publisher has come back on a new connection"));
        }
        let (chunks, receiver) = mpsc::channel(QUEUE);
        let connection = Arc::new(Connection {
            chunks: tokio::sync::Mutex::new(receiver),
            began: Instant::now(),
            heard_at: Mutex::new(Some(Instant::now())),
            ended: options.stopped.child_token(),
            cause: Mutex::default(),
        });
        let is_taken = self.connection.send_if_modified(|place| {
            let is_free = place.as_ref().is_none_or(|other| other.ended.is_cancelled());
            if is_free {
                *place = Some(connection.clone());
            }
            is_free
        });
        if !is_taken {
            return Err(PublishRefusal::Occupied);
        }
        let PublisherOptions { patience, wants_detections, .. } = options;
        Ok(Publication { connection, chunks, is_read: self.is_read.subscribe(), patience, wants_detections })
    }

    /// Ends the publisher, if there is one.
    pub fn dismiss(&self, cause: Failure) {
        if let Some(connection) = &*self.connection.borrow() {
            connection.end(cause);
        }
    }

    /// The channel shows it while it has no publisher.
    pub fn note_refusal(&self, why: String) {
        self.refusal.send_replace(why);
    }
}

/// Reads one publisher, once it comes.
pub struct PublishedSource {
    inlet: Arc<Inlet>,
    refusal: watch::Receiver<String>,
    connection: Option<Arc<Connection>>,
}

impl PublishedSource {
    pub fn open(inlet: Arc<Inlet>) -> Self {
        inlet.is_read.send_replace(true);
        Self { refusal: inlet.refusal.subscribe(), inlet, connection: None }
    }

    /// Returns a notice if a publisher is refused meanwhile.
    async fn await_publisher(&mut self) -> Result<Arc<Connection>, String> {
        let mut place = self.inlet.connection.subscribe();
        let connection = loop {
            let present = place.borrow_and_update().clone();
            if let Some(connection) = present {
                break connection;
            }
            tokio::select! {
                _ = place.changed() => {}
                _ = self.refusal.changed() => return Err(self.refusal.borrow_and_update().clone()),
            }
        };
        // What it sent while the channel was closed is stale.
        if connection.began.elapsed() > DEAD_AFTER {
            let mut chunks = connection.chunks.lock().await;
            while chunks.try_recv().is_ok() {}
        }
        Ok(connection)
    }

    async fn next_chunk(&mut self) -> Result<Chunk, Failure> {
        let connection = match self.connection.clone() {
            Some(connection) => connection,
            None => match self.await_publisher().await {
                Ok(connection) => self.connection.insert(connection).clone(),
                Err(refusal) => return Ok(Chunk { notice: Some(refusal), ..Chunk::default() }),
            },
        };
        let mut chunks = connection.chunks.lock().await;
        tokio::select! {
            biased;
            Some(chunk) = chunks.recv() => return Ok(chunk),
            () = connection.ended.cancelled() => {}
        }
        self.inlet.connection.send_if_modified(|place| place.take_if(|own| Arc::ptr_eq(own, &connection)).is_some());
        let cause = connection.cause.lock().clone();
        Err(cause.unwrap_or_else(|| Failure::passing("the channel has stopped")))
    }
}

impl Source for PublishedSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(self.next_chunk())
    }
}

impl Drop for PublishedSource {
    fn drop(&mut self) {
        self.inlet.is_read.send_replace(false);
    }
}
