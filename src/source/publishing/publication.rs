//! One publisher's stream on its way to its channel: a short queue, when it was last heard, and why it ended.

use crate::net::Failure;
use crate::source::Chunk;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

/// What may wait for the channel. A publisher who has more is held back. A larger chunk waits alone.
const QUEUE_CHUNKS: usize = 32;
const QUEUE_BYTES: usize = 4 << 20;
/// A channel that opens later than this after its publisher came has no use for what has waited.
const STALE_AFTER: Duration = Duration::from_secs(1);

/// What the channel grants its publisher.
pub struct PublisherOptions {
    /// For the stream's next bytes.
    pub patience: Duration,
    pub wants_detections: bool,
    /// Cancelled when the channel stops.
    pub stopped: CancellationToken,
}

/// The channel takes no more from this publisher, whose connection should be closed.
#[derive(Debug, thiserror::Error)]
#[error("the publication has ended")]
pub struct PublicationEnded;

struct QueuedChunk {
    chunk: Chunk,
    _room: OwnedSemaphorePermit,
}

/// What a publisher and its channel share.
pub(super) struct Connection {
    queue: tokio::sync::Mutex<mpsc::Receiver<QueuedChunk>>,
    began: Instant,
    /// A chunk was dropped, so the next does not go on from those that wait.
    has_gap: AtomicBool,
    /// When the publisher last brought some of its stream.
    heard_at: Mutex<Instant>,
    is_held_back: AtomicBool,
    pub ended: CancellationToken,
    cause: Mutex<Option<Failure>>,
}

impl Connection {
    /// The first cause stands.
    pub fn end(&self, cause: Failure) {
        self.cause.lock().get_or_insert(cause);
        self.ended.cancel();
    }

    /// A publisher who is held back is not silent.
    pub fn heard_at(&self) -> Instant {
        if self.is_held_back.load(Ordering::SeqCst) { Instant::now() } else { *self.heard_at.lock() }
    }

    /// For a channel that begins to read it.
    pub async fn drop_stale_chunks(&self) {
        let has_gap = self.has_gap.swap(false, Ordering::SeqCst);
        if has_gap || self.began.elapsed() > STALE_AFTER {
            let mut queue = self.queue.lock().await;
            while queue.try_recv().is_ok() {}
        }
    }

    /// Gives what has waited, and then the cause of its end.
    pub async fn receive(&self) -> Result<Chunk, Failure> {
        let mut queue = self.queue.lock().await;
        tokio::select! {
            biased;
            Some(queued) = queue.recv() => Ok(queued.chunk),
            () = self.ended.cancelled() => {
                Err(self.cause.lock().clone().unwrap_or_else(|| Failure::passing("the channel has stopped")))
            }
        }
    }
}

/// Lasts while a chunk waits for room, however that wait ends.
struct HeldBack<'a> {
    connection: &'a Connection,
    is_sign_of_life: bool,
}

impl<'a> HeldBack<'a> {
    fn begin(connection: &'a Connection, chunk: &Chunk) -> Self {
        connection.is_held_back.store(true, Ordering::SeqCst);
        Self { connection, is_sign_of_life: !chunk.bytes.is_empty() }
    }
}

impl Drop for HeldBack<'_> {
    fn drop(&mut self) {
        if self.is_sign_of_life {
            *self.connection.heard_at.lock() = Instant::now();
        }
        self.connection.is_held_back.store(false, Ordering::SeqCst);
    }
}

/// An admitted publisher's way into its channel. Dropping it tells the channel that the publisher has gone.
pub struct Publication {
    pub(super) connection: Arc<Connection>,
    queue: mpsc::Sender<QueuedChunk>,
    /// A permit for each byte that the queue has room for.
    room: Arc<Semaphore>,
    is_read: watch::Receiver<bool>,
    patience: Duration,
    /// The channel has a use for a camera's metadata track.
    pub wants_detections: bool,
}

impl Publication {
    /// `is_read` says whether the channel is open.
    pub(super) fn new(options: PublisherOptions, is_read: watch::Receiver<bool>) -> Self {
        let PublisherOptions { patience, wants_detections, stopped } = options;
        let (queue, receiver) = mpsc::channel(QUEUE_CHUNKS);
        let connection = Arc::new(Connection {
            queue: tokio::sync::Mutex::new(receiver),
            began: Instant::now(),
            has_gap: AtomicBool::new(false),
            heard_at: Mutex::new(Instant::now()),
            is_held_back: AtomicBool::new(false),
            ended: stopped.child_token(),
            cause: Mutex::default(),
        });
        Self { connection, queue, room: Arc::new(Semaphore::new(QUEUE_BYTES)), is_read, patience, wants_detections }
    }

    /// Waits while the publisher is ahead of real time. While the channel is closed, what finds no room is dropped.
    pub async fn send(&self, chunk: Chunk) -> Result<(), PublicationEnded> {
        let _held_back = HeldBack::begin(&self.connection, &chunk);
        let mut is_read = self.is_read.clone();
        tokio::select! {
            biased;
            () = self.connection.ended.cancelled() => Err(PublicationEnded),
            queued = self.enqueue(chunk) => queued,
            _ = is_read.wait_for(|is_read| !is_read) => {
                self.connection.has_gap.store(true, Ordering::SeqCst);
                Ok(())
            }
        }
    }

    /// Some of its stream has come, which its protocol still holds.
    pub fn note_sign_of_life(&self) {
        *self.connection.heard_at.lock() = Instant::now();
    }

    async fn enqueue(&self, chunk: Chunk) -> Result<(), PublicationEnded> {
        let bytes = chunk.bytes.len().min(QUEUE_BYTES) as u32;
        let room = self.room.clone().acquire_many_owned(bytes).await.map_err(|_| PublicationEnded)?;
        self.queue.send(QueuedChunk { chunk, _room: room }).await.map_err(|_| PublicationEnded)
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
