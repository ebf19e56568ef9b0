//! A channel's place for one publisher, and the source that reads whoever has it.

use super::gate::PublishRefusal;
use super::publication::{Connection, Publication, PublisherOptions};
use crate::net::Failure;
use crate::source::{Chunk, Source};
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

/// A publisher who has sent nothing for this long gives way to the next one with the key.
const DEAD_AFTER: Duration = Duration::from_secs(1);
/// What a publisher sent just before it died may be on its way for this long.
const IN_FLIGHT: Duration = Duration::from_millis(500);
const RECHECK: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Inlet {
    connection: watch::Sender<Option<Arc<Connection>>>,
    is_read: watch::Sender<bool>,
    /// Why a publisher was last refused.
    refusal: watch::Sender<String>,
}

async fn is_still_sending(publisher: &Connection) -> bool {
    let asked_at = Instant::now();
    while publisher.heard_at().elapsed() < DEAD_AFTER {
        if publisher.heard_at() >= asked_at + IN_FLIGHT {
            return true;
        }
        sleep(RECHECK).await;
    }
    false
}

impl Inlet {
    /// The place of a publisher who has fallen silent is taken. One who is still sending keeps it, or two encoders with one
    /// key would drive each other out for ever.
    pub async fn admit(&self, options: PublisherOptions) -> Result<Publication, PublishRefusal> {
        let present = self.connection.borrow().clone();
        if let Some(present) = &present {
            if present.ended.run_until_cancelled(is_still_sending(present)).await == Some(true) {
                return Err(PublishRefusal::Occupied);
            }
            present.end(Failure::passing("the publisher has come back on a new connection"));
        }
        let publication = Publication::new(options, self.is_read.subscribe());
        let is_taken = self.connection.send_if_modified(|place| {
            let is_free = place.as_ref().is_none_or(|other| other.ended.is_cancelled());
            if is_free {
                *place = Some(publication.connection.clone());
            }
            is_free
        });
        if is_taken { Ok(publication) } else { Err(PublishRefusal::Occupied) }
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
        connection.drop_stale_chunks().await;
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
        let outcome = connection.receive().await;
        if outcome.is_err() {
            let leave = |place: &mut Option<_>| place.take_if(|own| Arc::ptr_eq(own, &connection)).is_some();
            self.inlet.connection.send_if_modified(leave);
        }
        outcome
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
