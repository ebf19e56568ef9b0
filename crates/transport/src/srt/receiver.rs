//! Receives a stream: holds each packet for the latency, asks for those that are missing, and acknowledges the rest
//! (draft-sharabayko-srt, 4.5 to 4.8).

use super::connection::Flow;
use super::crypto::Keys;
use super::handshake::{Agreement, KEY_REQUEST, KEY_RESPONSE, Latencies, RECEIVE_WINDOW};
use super::holes::Holes;
use super::outbox::Outbox;
use super::packet::{Ack, AckReport, Body, Data, Packet, Span};
use super::sequence::SequenceNumber;
use crate::windowed_minimum::WindowedMinimum;
use bytes::Bytes;
use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

pub(super) const ACK_INTERVAL: Duration = Duration::from_millis(10);
/// ACKs whose answers would still be timed: ten seconds' worth.
const MOST_UNANSWERED_ACKS: usize = 1000;
/// Ranges take two words each, and a NAK is one datagram.
const MOST_HOLES_IN_NAK: usize = 128;
/// The least transit time is that of the last one or two such spans, since the two clocks drift.
const TRANSIT_SPAN_SECONDS: f64 = 5.0;
/// A late picture is better than a damaged GOP, so a packet is waited for so many round trips beyond the latency, up to this
/// time. Senders keep their packets for a second or more.
const GRACE_ROUND_TRIPS: u32 = 3;
const LONGEST_GRACE: Duration = Duration::from_millis(300);
/// A full receiver still says that it has this much room, as libsrt does, so that a sender goes on asking.
pub(super) const LEAST_ROOM: u32 = 2;
/// New keys may cost a millisecond or two, and come hours apart.
const LEAST_KEY_INTERVAL: Duration = Duration::from_millis(100);

/// The stream's next bytes.
#[derive(Default)]
pub struct Reception {
    pub bytes: Vec<u8>,
    /// Packets that are missing among them or before them, and those that a repeat brought.
    pub lost: u64,
    pub repaired: u64,
}

struct Held {
    due: Instant,
    payload: Bytes,
    is_repaired: bool,
}

struct SentAck {
    number: u32,
    at: Instant,
    index: u64,
}

/// Smoothed as in the draft's 4.10.
#[derive(Clone, Copy)]
struct RoundTrip {
    mean: Duration,
    variation: Duration,
}

impl RoundTrip {
    const UNMEASURED: Self = Self { mean: Duration::from_millis(100), variation: Duration::from_millis(50) };
    /// Timers on both sides take this long.
    const LEAST_MARGIN: Duration = Duration::from_millis(5);

    fn after(earlier: Option<Self>, sample: Duration) -> Self {
        let Some(Self { mean, variation }) = earlier else { return Self { mean: sample, variation: sample / 8 } };
        Self { mean: (7 * mean + sample) / 8, variation: (3 * variation + mean.abs_diff(sample)) / 4 }
    }

    /// After which an answer is overdue.
    fn longest(self) -> Duration {
        self.mean + (4 * self.variation).max(Self::LEAST_MARGIN)
    }
}

/// What arrived within one second.
#[derive(Clone, Copy, Default)]
struct Count {
    packets: u32,
    bytes: u32,
}

pub struct Receiver {
    first_number: SequenceNumber,
    latency: Duration,
    keys: Option<Keys>,
    keys_changed_at: Option<Instant>,
    held: BTreeMap<u64, Held>,
    holes: Holes,
    /// The indices after the last that was given out, and after the highest that has come.
    next: u64,
    end: u64,
    /// The last packet's timestamp, unwrapped, in microseconds.
    stamp: i64,
    /// It includes the difference between the two clocks.
    least_transit: WindowedMinimum,
    round_trip: Option<RoundTrip>,
    last_ack: SentAck,
    unanswered: VecDeque<SentAck>,
    /// The sender knows that all before this index has been acknowledged.
    confirmed: u64,
    /// What the last ACK said of its room.
    stated_room: u32,
    counting_since: Instant,
    this_second: Count,
    last_second: Count,
}

impl Receiver {
    /// Takes what is due at `now`.
    pub fn take(&mut self, now: Instant) -> Reception {
        let mut reception = Reception::default();
        while self.next_due().is_some_and(|due| due <= now) {
            self.give_first(&mut reception);
        }
        reception
    }

    /// Whether packets have come that are not due yet.
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Takes all that is held, once the connection has ended.
    pub fn take_rest(&mut self) -> Reception {
        let mut reception = Reception::default();
        while !self.held.is_empty() {
            self.give_first(&mut reception);
        }
        reception
    }

    fn give_first(&mut self, reception: &mut Reception) {
        let Some((index, held)) = self.held.pop_first() else { return };
        reception.bytes.extend_from_slice(&held.payload);
        reception.lost += index - self.next;
        reception.repaired += u64::from(held.is_repaired);
        self.next = index + 1;
    }

    /// None if there is no packet, or it waits for one before it.
    fn next_due(&self) -> Option<Instant> {
        self.held.first_key_value().filter(|(index, _)| **index < self.first_awaited()).map(|(_, held)| held.due)
    }

    fn first_awaited(&self) -> u64 {
        self.holes.first().unwrap_or(self.end)
    }

    /// In packets.
    fn room(&self) -> u32 {
        RECEIVE_WINDOW.saturating_sub(self.held.len() as u32).max(LEAST_ROOM)
    }

    fn round_trip(&self) -> RoundTrip {
        self.round_trip.unwrap_or(RoundTrip::UNMEASURED)
    }

    /// None if it is not encrypted as agreed.
    fn decrypt(&self, data: Data) -> Option<Bytes> {
        match (&self.keys, data.key) {
            (Some(keys), Some(slot)) => keys.apply(slot, data.number, &data.payload),
            (None, None) => Some(data.payload),
            _ => None,
        }
    }

    fn hear_data(&mut self, now: Instant, timestamp: u32, data: Data, outbox: &mut Outbox) {
        let Some(index) = self.first_number.index_of(data.number, self.end) else { return };
        let is_repeat = data.is_repeat;
        let has_room = index < self.end || self.held.len() < RECEIVE_WINDOW as usize;
        let Some(payload) = self.decrypt(data).filter(|_| has_room) else { return };
        self.this_second.packets += 1;
        self.this_second.bytes = self.this_second.bytes.saturating_add(payload.len() as u32);
        let missing = self.end..index;
        if index < self.end && !self.holes.remove(index..index + 1) {
            return;
        }
        // So many are not worth asking for: the sender has dropped them.
        let is_repairable = index - self.first_awaited().min(index) <= RECEIVE_WINDOW.into();
        if !is_repairable {
            self.holes = Holes::default();
        } else if !missing.is_empty() {
            self.holes.add(missing, now);
        }
        self.end = self.end.max(index + 1);
        let due = now + self.latency.saturating_sub(self.lateness(outbox.seconds(now), timestamp));
        self.held.insert(index, Held { due, payload, is_repaired: is_repeat });
    }

    /// How much longer than the promptest of the recent packets this one has taken.
    fn lateness(&mut self, now_seconds: f64, timestamp: u32) -> Duration {
        self.stamp += i64::from(timestamp.wrapping_sub(self.stamp as u32).cast_signed());
        let transit = now_seconds - self.stamp as f64 / 1e6;
        self.least_transit.note(now_seconds, transit);
        Duration::from_secs_f64(transit - self.least_transit.get())
    }

    fn ask(&mut self, now: Instant, outbox: &mut Outbox) {
        let holes = self.holes.ask(now, self.round_trip().longest(), MOST_HOLES_IN_NAK);
        let number = |index| self.first_number.at(index);
        let spans: Vec<_> =
            holes.iter().map(|hole| Span { first: number(hole.start), last: number(hole.end - 1) }).collect();
        if !spans.is_empty() {
            outbox.push(now, Body::Nak(spans));
        }
    }

    /// None if the sender knows all that there is to say.
    fn ack_due(&self) -> Option<Instant> {
        let index = self.first_awaited();
        let has_reopened = self.stated_room < RECEIVE_WINDOW / 2 && self.room() > self.stated_room;
        let is_news = index > self.last_ack.index || has_reopened;
        let wait = if is_news { ACK_INTERVAL } else { self.round_trip().longest().max(ACK_INTERVAL) };
        (is_news || index > self.confirmed).then(|| self.last_ack.at + wait)
    }

    fn acknowledge(&mut self, now: Instant, outbox: &mut Outbox) {
        if now - self.counting_since >= Duration::from_secs(1) {
            self.last_second = std::mem::take(&mut self.this_second);
            self.counting_since = now;
        }
        let index = self.first_awaited();
        // The numbers leave out 0, which marks a light ACK.
        let number = self.last_ack.number % (u32::MAX >> 1) + 1;
        let report = AckReport {
            number,
            rtt: self.round_trip().mean,
            rtt_variation: self.round_trip().variation,
            free_packets: self.room(),
            packets_per_second: self.last_second.packets,
            bytes_per_second: self.last_second.bytes,
        };
        outbox.push(now, Body::Ack(Ack { next: self.first_number.at(index), report: Some(report) }));
        self.stated_room = report.free_packets;
        self.last_ack = SentAck { number, at: now, index };
        self.unanswered.push_back(SentAck { number, at: now, index });
        if self.unanswered.len() > MOST_UNANSWERED_ACKS {
            self.unanswered.pop_front();
        }
    }

    fn hear_ack_ack(&mut self, now: Instant, number: u32) {
        let Some(position) = self.unanswered.iter().position(|ack| ack.number == number) else { return };
        let Some(ack) = self.unanswered.drain(..=position).next_back() else { return };
        self.confirmed = ack.index;
        self.round_trip = Some(RoundTrip::after(self.round_trip, now - ack.at));
    }

    /// The sender repeats its keys until they are sent back to it.
    fn hear_keys(&mut self, now: Instant, message: Bytes, outbox: &mut Outbox) {
        let is_rested = self.keys_changed_at.is_none_or(|at| now - at >= LEAST_KEY_INTERVAL);
        let Some(keys) = self.keys.as_mut().filter(|_| is_rested) else { return };
        self.keys_changed_at = Some(now);
        if keys.update(&message).is_ok() {
            outbox.push(now, Body::Extension { kind: KEY_RESPONSE, contents: message });
        }
    }
}

impl Flow for Receiver {
    fn new(agreement: Agreement) -> Self {
        Self {
            first_number: agreement.first_number,
            latency: agreement.latencies.own,
            keys: agreement.keys,
            keys_changed_at: None,
            held: BTreeMap::new(),
            holes: Holes::default(),
            next: 0,
            end: 0,
            stamp: 0,
            least_transit: WindowedMinimum::new(TRANSIT_SPAN_SECONDS),
            round_trip: None,
            last_ack: SentAck { number: 0, at: agreement.began, index: 0 },
            unanswered: VecDeque::new(),
            confirmed: 0,
            stated_room: RECEIVE_WINDOW,
            counting_since: agreement.began,
            this_second: Count::default(),
            last_second: Count::default(),
        }
    }

    fn hear(&mut self, now: Instant, packet: Packet, outbox: &mut Outbox) {
        match packet.body {
            Body::Data(data) => self.hear_data(now, packet.timestamp, data, outbox),
            Body::AckAck(number) => self.hear_ack_ack(now, number),
            Body::DropRequest(span) => {
                let index = |number| self.first_number.index_of(number, self.end);
                if let Some(last) = index(span.last) {
                    self.holes.remove(index(span.first).unwrap_or(0)..last + 1);
                }
            }
            Body::Extension { kind: KEY_REQUEST, contents } => self.hear_keys(now, contents, outbox),
            _ => {}
        }
    }

    fn poll(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        let grace = (GRACE_ROUND_TRIPS * self.round_trip().mean).min(LONGEST_GRACE);
        self.holes.expire(now, self.latency + grace);
        self.ask(now, outbox);
        if self.ack_due().is_some_and(|due| due <= now) {
            self.acknowledge(now, outbox);
        }
        let holes_due = self.holes.first().map(|_| now + RoundTrip::LEAST_MARGIN);
        [self.ack_due(), holes_due, self.next_due()].into_iter().flatten().min()
    }

    fn set_latencies(&mut self, latencies: Latencies) {
        self.latency = latencies.own;
    }
}
