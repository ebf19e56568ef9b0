//! An RTP sender's retransmission buffer: recent packets, and the receiver's NACKs in order of urgency.

use super::class::Class;
use super::stream::Payload;
use std::collections::{BTreeSet, VecDeque};

/// Reports may speak of packets this old.
const MEMORY_SECONDS: f64 = 12.0;
/// Under half the range of sequence numbers, so that each names one packet.
const MOST_PACKETS: usize = 30_000;
/// A retransmission may still be on its way for so many round trips.
const REPEAT_RTTS: f64 = 1.1;
/// And for this long on any path.
const LEAST_REPEAT_SECONDS: f64 = 0.02;

pub struct SentPacket {
    /// Its sequence number, extended so that it does not wrap.
    pub number: u64,
    pub at: f64,
    pub class: Class,
    /// It has no bytes once it is too old to send again.
    pub payload: Payload,
    /// All that had been sent before it.
    pub spent_bytes: u64,
    pub repeated_at: Option<f64>,
}

/// The order of the fields is that of urgency.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RepeatRequest {
    class: Class,
    number: u64,
}

pub struct RetransmissionBuffer {
    packets: VecDeque<SentPacket>,
    /// The number of the first one kept.
    first: u64,
    /// The number of the first that has its payload.
    first_repeatable: u64,
    requests: BTreeSet<RepeatRequest>,
    /// How long the receiver waits for a packet.
    buffer_seconds: f64,
    /// Packets that it has asked for, each counted once.
    pub nacked_packets: u64,
}

impl RetransmissionBuffer {
    pub fn new(first: u64, buffer_seconds: f64) -> Self {
        Self {
            packets: VecDeque::new(),
            first,
            first_repeatable: first,
            requests: BTreeSet::new(),
            buffer_seconds,
            nacked_packets: 0,
        }
    }

    pub fn next_number(&self) -> u64 {
        self.first + self.packets.len() as u64
    }

    /// `sent.number` must equal `next_number()`.
    pub fn push(&mut self, sent: SentPacket) {
        let now = sent.at;
        self.packets.push_back(sent);
        while let Some(old) = self.packets.get_mut((self.first_repeatable - self.first) as usize)
            && now - old.at > self.buffer_seconds
        {
            old.payload.bytes = Vec::new();
            self.first_repeatable += 1;
        }
        while self.packets.len() > MOST_PACKETS || self.packets.front().is_some_and(|old| now - old.at > MEMORY_SECONDS)
        {
            self.packets.pop_front();
            self.first += 1;
        }
        self.first_repeatable = self.first_repeatable.max(self.first);
    }

    /// The last packet with this sequence number.
    pub fn find(&self, sequence: u16) -> Option<&SentPacket> {
        let last = self.next_number().checked_sub(1)?;
        let number = last.checked_sub((last as u16).wrapping_sub(sequence).into())?;
        self.packets.get(number.checked_sub(self.first)? as usize)
    }

    pub fn last_sent_by(&self, time: f64) -> Option<&SentPacket> {
        self.packets.get(self.packets.partition_point(|sent| sent.at <= time).checked_sub(1)?)
    }

    /// A retransmission that may still be on its way is not sent again.
    pub fn on_nack(&mut self, now: f64, sequence: u16, rtt: f64) {
        let Some(&SentPacket { number, class, repeated_at, .. }) = self.find(sequence) else { return };
        let is_on_its_way = repeated_at.is_some_and(|at| now - at <= (REPEAT_RTTS * rtt).max(LEAST_REPEAT_SECONDS));
        if number < self.first_repeatable || is_on_its_way {
            return;
        }
        let is_new = self.requests.insert(RepeatRequest { class, number });
        if is_new && repeated_at.is_none() {
            self.nacked_packets += 1;
        }
    }

    pub fn has_retransmissions(&self) -> bool {
        !self.requests.is_empty()
    }

    /// The most important packet that was asked for, and can still come in time.
    pub fn next_retransmission(&mut self, now: f64, rtt: f64) -> Option<&SentPacket> {
        loop {
            let number = self.requests.pop_first()?.number;
            if number < self.first_repeatable {
                continue;
            }
            let index = (number - self.first) as usize;
            // It needs half a round trip to arrive before the receiver gives up.
            if now - self.packets[index].at < self.buffer_seconds - rtt / 2.0 {
                self.packets[index].repeated_at = Some(now);
                return Some(&self.packets[index]);
            }
        }
    }
}
