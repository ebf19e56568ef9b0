//! A camera's G.711 as it came, for outputs that can carry it. The channel's transport stream has it as MP2.

use containers::audio::{G711Packet, Pcm};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::time::{Duration, Instant};
use tokio::sync::broadcast;

/// A listener who is so many packets behind, about a second's worth, misses some.
const BACKLOG: usize = 64;
/// The source no longer has it once it has sent other things for so long. A pause of the source counts only up to the second.
const ABSENCE: Duration = Duration::from_secs(2);
const LONGEST_GAP: Duration = Duration::from_millis(200);
/// So much is kept for viewers who start at an old key picture, or are behind: 20 s, in packets of 10 ms or more.
const KEPT_BYTES: usize = 20 * G711Packet::SAMPLE_RATE as usize;
const MOST_KEPT: usize = 2000;

struct Kept {
    came_at: Instant,
    packet: G711Packet,
}

#[derive(Default)]
struct History {
    packets: VecDeque<Kept>,
    bytes: usize,
}

impl History {
    fn push(&mut self, kept: Kept) {
        self.bytes += kept.packet.bytes.len();
        self.packets.push_back(kept);
        while (self.bytes > KEPT_BYTES || self.packets.len() > MOST_KEPT)
            && let Some(oldest) = self.packets.pop_front()
        {
            self.bytes -= oldest.packet.bytes.len();
        }
    }
}

struct Heard {
    law: Pcm,
    /// When the source last sent anything.
    at: Instant,
    absence: Duration,
    listeners: broadcast::Sender<G711Packet>,
}

#[derive(Default)]
pub struct G711Feed {
    heard: Mutex<Option<Heard>>,
    history: Mutex<History>,
}

pub struct G711Listener {
    pub law: Pcm,
    /// It closes if the source changes its law, or goes on without G.711.
    pub packets: broadcast::Receiver<G711Packet>,
}

impl G711Feed {
    /// For all that the source sends, with the G.711 that is among it.
    pub fn publish(&self, packets: &[G711Packet], now: Instant) {
        let mut heard = self.heard.lock();
        if let Some(heard) = &mut *heard {
            heard.absence += (now - heard.at).min(LONGEST_GAP);
            heard.at = now;
        }
        for packet in packets {
            let kept = heard.take().filter(|heard| heard.law == packet.law).map(|heard| heard.listeners);
            let listeners = kept.unwrap_or_else(|| broadcast::Sender::new(BACKLOG));
            _ = listeners.send(packet.clone());
            self.history.lock().push(Kept { came_at: now, packet: packet.clone() });
            *heard = Some(Heard { law: packet.law, at: now, absence: Duration::ZERO, listeners });
        }
        heard.take_if(|heard| heard.absence > ABSENCE);
    }

    /// None unless the source has it.
    pub fn law(&self) -> Option<Pcm> {
        self.heard.lock().as_ref().map(|heard| heard.law)
    }

    /// Those that came after the one time, and by the other.
    pub fn came_between(&self, after: Instant, until: Instant) -> Vec<G711Packet> {
        let packets = &self.history.lock().packets;
        let first = packets.partition_point(|kept| kept.came_at <= after);
        packets.range(first..).take_while(|kept| kept.came_at <= until).map(|kept| kept.packet.clone()).collect()
    }

    /// None unless the source has it.
    pub fn listen(&self) -> Option<G711Listener> {
        self.heard.lock().as_ref().map(|heard| G711Listener { law: heard.law, packets: heard.listeners.subscribe() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_twenty_seconds_can_be_had_by_when_they_came() {
        let feed = G711Feed::default();
        let began = Instant::now();
        let at = |packet: u64| began + Duration::from_millis(20 * packet);
        for packet in 1..=1500 {
            let pts = containers::Pts(packet);
            feed.publish(&[G711Packet { law: Pcm::ALaw, pts, bytes: [0; 160].into() }], at(packet));
        }
        let between = |after, until| feed.came_between(at(after), at(until)).into_iter().map(|packet| packet.pts.0);
        assert!(between(0, 502).eq([501, 502]) && between(1498, 2000).eq([1499, 1500]));
    }

    #[test]
    fn listeners_sit_through_an_outage_but_are_told_when_the_source_goes_on_without_it() {
        let feed = G711Feed::default();
        let began = Instant::now();
        feed.publish(&[G711Packet { law: Pcm::ALaw, pts: containers::Pts(0), bytes: [0; 160].into() }], began);
        let listener = feed.listen().unwrap();
        let after_outage = began + Duration::from_secs(60);
        feed.publish(&[], after_outage);
        assert!(!listener.packets.is_closed());
        (1..=50).for_each(|picture| feed.publish(&[], after_outage + picture * Duration::from_millis(40)));
        assert!(listener.packets.is_closed() && feed.listen().is_none());
    }
}
