//! Hands the packets of a source with `programmes = "all"` on to its programmes' channels.

use bytes::Bytes;
use parking_lot::Mutex;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use tokio::sync::broadcast;

/// Reads that a programme's channel may be behind: a second of a satellite's multiplex, at one datagram each. One that is
/// further behind has a gap, and holds up no other.
const QUEUE: usize = 8192;
/// A programme that has viewers says so ten times in this long.
const WATCHED_TIME: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub enum Tapped {
    Packets { packets: Bytes, has_loss: bool },
    Broke { is_clean: bool },
}

#[derive(Default)]
pub struct Tap {
    /// Made for the first reader, since most channels never have one.
    sender: OnceLock<broadcast::Sender<Tapped>>,
    watched_at: Mutex<Option<Instant>>,
}

impl Tap {
    pub fn subscribe(&self) -> broadcast::Receiver<Tapped> {
        self.sender.get_or_init(|| broadcast::Sender::new(QUEUE)).subscribe()
    }

    pub fn readers(&self) -> usize {
        self.sender.get().map_or(0, broadcast::Sender::receiver_count)
    }

    pub fn send(&self, tapped: impl FnOnce() -> Tapped) {
        if let Some(sender) = self.sender.get() {
            _ = sender.send(tapped());
        }
    }

    pub fn note_watched(&self, now: Instant) {
        *self.watched_at.lock() = Some(now);
    }

    /// Whether one of the programmes has viewers.
    pub fn is_watched(&self) -> bool {
        self.readers() > 0 && self.watched_at.lock().is_some_and(|at| at.elapsed() < WATCHED_TIME)
    }
}
