//! Spreads a picture's packets, so that a key picture does not overflow the queue at the link's narrowest place.

use containers::Bitrate;
use std::collections::VecDeque;

/// So many seconds' worth may go at once. Timers are not much finer.
const BURST_SECONDS: f64 = 0.005;

struct Queued<T> {
    packet: T,
    bytes: usize,
}

pub struct Pacer<T> {
    queue: VecDeque<Queued<T>>,
    queued_bytes: usize,
    /// When all that has gone would have, at the rates that were in force.
    idle_at: f64,
}

impl<T> Default for Pacer<T> {
    fn default() -> Self {
        Self { queue: VecDeque::new(), queued_bytes: 0, idle_at: 0.0 }
    }
}

impl<T> Pacer<T> {
    pub fn push(&mut self, packet: T, bytes: usize) {
        self.queue.push_back(Queued { packet, bytes });
        self.queued_bytes += bytes;
    }

    /// When the next packet may go. None if there is none.
    pub fn due(&self) -> Option<f64> {
        self.queue.front().map(|_| self.idle_at - BURST_SECONDS)
    }

    pub fn pop(&mut self, now: f64, pace: Bitrate) -> Option<T> {
        self.due().filter(|&due| due <= now)?;
        let Queued { packet, bytes } = self.queue.pop_front()?;
        self.queued_bytes -= bytes;
        self.idle_at = self.idle_at.max(now) + 8.0 * bytes as f64 / pace.0;
        Some(packet)
    }

    pub fn queued_seconds(&self, pace: Bitrate) -> f64 {
        8.0 * self.queued_bytes as f64 / pace.0
    }
}
