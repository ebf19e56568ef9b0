//! A camera's G.711 as it came, for outputs that can carry it. The channel's transport stream has it as MP2.

use containers::audio::{G711Packet, Pcm};
use parking_lot::Mutex;
use std::time::{Duration, Instant};
use tokio::sync::broadcast;

/// A listener who is so many packets behind, about a second's worth, misses some.
const BACKLOG: usize = 64;
/// The source no longer has it after such a silence.
const ABSENCE: Duration = Duration::from_secs(2);

struct Heard {
    law: Pcm,
    at: Instant,
    listeners: broadcast::Sender<G711Packet>,
}

#[derive(Default)]
pub struct G711Feed(Mutex<Option<Heard>>);

pub struct G711Listener {
    pub law: Pcm,
    /// It closes if the camera changes its law.
    pub packets: broadcast::Receiver<G711Packet>,
}

impl G711Feed {
    pub fn publish(&self, packet: G711Packet, now: Instant) {
        let mut heard = self.0.lock();
        heard.take_if(|heard| heard.law != packet.law);
        let heard =
            heard.get_or_insert_with(|| Heard { law: packet.law, at: now, listeners: broadcast::Sender::new(BACKLOG) });
        heard.at = now;
        _ = heard.listeners.send(packet);
    }

    /// None unless the source is sending it.
    pub fn listen(&self, now: Instant) -> Option<G711Listener> {
        let heard = self.0.lock();
        let heard = heard.as_ref().filter(|heard| now - heard.at < ABSENCE)?;
        Some(G711Listener { law: heard.law, packets: heard.listeners.subscribe() })
    }
}
