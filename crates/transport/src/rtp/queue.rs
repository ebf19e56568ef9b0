//! What a sender has yet to send: transport packets, which are put together as they leave, or a track's payloads.

use super::class::Class;
use super::stream::Payload;
use super::{PACKETS, timestamp};
use containers::PACKET;
use std::collections::VecDeque;

struct QueuedPacket {
    bytes: [u8; PACKET],
    class: Class,
}

pub struct Queued {
    pub payload: Payload,
    pub class: Class,
}

#[derive(Default)]
pub struct Queue {
    packets: VecDeque<QueuedPacket>,
    payloads: VecDeque<Queued>,
    bytes: usize,
}

impl Queue {
    pub fn push_packet(&mut self, packet: &[u8; PACKET], class: Class) {
        self.bytes += PACKET;
        self.packets.push_back(QueuedPacket { bytes: *packet, class });
    }

    pub fn push_payload(&mut self, queued: Queued) {
        self.bytes += queued.payload.bytes.len();
        self.payloads.push_back(queued);
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty() && self.payloads.is_empty()
    }

    pub fn pop(&mut self, now: f64) -> Option<Queued> {
        let next = self.payloads.pop_front().or_else(|| self.gather_packets(now))?;
        self.bytes -= next.payload.bytes.len();
        Some(next)
    }

    fn gather_packets(&mut self, now: f64) -> Option<Queued> {
        let count = self.packets.len().min(PACKETS);
        let class = self.packets.range(..count).map(|packet| packet.class).min()?;
        let bytes = self.packets.drain(..count).map(|packet| packet.bytes).collect::<Vec<_>>().into_flattened();
        Some(Queued { payload: Payload { timestamp: timestamp(now), marker: false, bytes }, class })
    }
}
