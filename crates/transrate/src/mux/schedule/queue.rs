//! One PID's packets on their way out, and the buffers that H.222.0 2.4.2 gives its decoder.

use crate::mux::meter::{Meter, PACKET_BITS};
use containers::{Bitrate, PACKET, Packet};
use std::collections::VecDeque;

const TRANSPORT_BUFFER_BITS: f64 = 8.0 * 512.0;
/// No byte may wait in a decoder for more than a second (H.222.0 2.4.2.6).
pub const LONGEST_STAY_SECONDS: f64 = 0.95;
/// TR 101 290 wants a timestamp every 0.7 s. A stream that is far ahead could else wait longer for the others to catch up.
const LONGEST_STAMP_GAP_SECONDS: f64 = 0.68;
/// A packet that is later than this is of no use to any decoder.
const STALE_SECONDS: f64 = 1.0;

#[derive(Clone, Copy)]
pub struct Queued {
    pub bytes: [u8; PACKET],
    pub earliest: f64,
    pub deadline: f64,
    /// When its last byte has left the decoder's buffer.
    pub removal: f64,
}

impl Queued {
    /// It keeps the place that its source gave it. So it suits the buffers of its decoder, whatever those are.
    pub fn in_place(bytes: [u8; PACKET], time: f64) -> Self {
        const EARLY_SECONDS: f64 = 0.005;
        const LATE_SECONDS: f64 = 0.03;
        let earliest = time - EARLY_SECONDS;
        Self { bytes, earliest, deadline: time + LATE_SECONDS, removal: earliest }
    }

    /// It may go as soon as its decoder has room, if it then waits there for no more than `stay` seconds.
    pub fn for_decoding(bytes: [u8; PACKET], deadline: f64, removal: f64, stay: f64) -> Self {
        Self { bytes, earliest: removal - stay, deadline, removal }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Sound, subtitles and teletext, whose buffers are small. They go before all else.
    Urgent,
    /// Video that is sent well ahead of its decoding times.
    Pictures,
    /// Data, and video whose times cannot be read.
    Bulk,
}

/// How a PID is scheduled.
#[derive(Clone, Copy, Debug)]
pub struct Carriage {
    pub class: Class,
    /// The rate at which its transport buffer empties.
    pub leak: Bitrate,
    /// Of the buffer after that.
    pub buffer_bytes: usize,
}

impl Carriage {
    pub const BULK: Self = Self { class: Class::Bulk, leak: Bitrate(f64::INFINITY), buffer_bytes: usize::MAX };
}

#[derive(Default)]
pub struct TransportBuffer {
    empty_at: f64,
}

impl TransportBuffer {
    /// For a packet, and for a PCR that may have to follow it at once.
    pub fn has_room(&self, time: f64, leak: Bitrate) -> bool {
        self.empty_at - time <= (TRANSPORT_BUFFER_BITS - 2.0 * PACKET_BITS) / leak.0
    }

    pub fn add_packet(&mut self, time: f64, leak: Bitrate) {
        self.empty_at = self.empty_at.max(time) + PACKET_BITS / leak.0;
    }
}

/// Bytes that leave a decoder's buffer together.
struct Held {
    removal: f64,
    bytes: usize,
}

pub struct Queue {
    pub carriage: Carriage,
    pub packets: VecDeque<Queued>,
    pub transport_buffer: TransportBuffer,
    pub sent: Meter,
    held: VecDeque<Held>,
    held_bytes: usize,
    /// When its last PES packet began.
    started_at: f64,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            carriage: Carriage::BULK,
            packets: VecDeque::new(),
            transport_buffer: TransportBuffer::default(),
            sent: Meter::default(),
            held: VecDeque::new(),
            held_bytes: 0,
            started_at: f64::MIN,
        }
    }
}

impl Queue {
    /// By when its next packet should go, if that may go at this time.
    pub fn ready(&mut self, time: f64) -> Option<f64> {
        self.drop_before(time - STALE_SECONDS);
        let next = self.packets.front().filter(|next| next.earliest <= time)?;
        while let Some(decoded) = self.held.pop_front_if(|held| held.removal < time) {
            self.held_bytes -= decoded.bytes;
        }
        let fits = self.held_bytes + Packet(&next.bytes).payload().len() <= self.carriage.buffer_bytes;
        let stamp_due = self.started_at + LONGEST_STAMP_GAP_SECONDS;
        let deadline = if stamp_due >= time { next.deadline.min(stamp_due) } else { next.deadline };
        (fits && self.transport_buffer.has_room(time, self.carriage.leak)).then_some(deadline)
    }

    pub fn take(&mut self, time: f64) -> Option<Queued> {
        let next = self.packets.pop_front()?;
        let bytes = Packet(&next.bytes).payload().len();
        self.held_bytes += bytes;
        if Packet(&next.bytes).starts() {
            self.started_at = time;
        }
        match self.held.back_mut() {
            Some(last) if last.removal >= next.removal => last.bytes += bytes,
            _ => self.held.push_back(Held { removal: next.removal, bytes }),
        }
        Some(next)
    }

    pub fn drop_before(&mut self, deadline: f64) {
        while self.packets.pop_front_if(|next| next.deadline < deadline).is_some() {}
    }

    pub fn bits_due_by(&self, deadline: f64) -> f64 {
        PACKET_BITS * self.packets.partition_point(|packet| packet.deadline <= deadline) as f64
    }
}
