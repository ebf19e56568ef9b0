//! Sends a stream. `repair` sends again what is lost.
//!
//! SRT's live mode has no congestion control: what the link cannot carry queues up in it, is lost, and is repeated too late.
//! So this sender keeps only a window of packets on their way, and stamps each as it first leaves. The rest waits here, where
//! waiting loses nothing, and to the viewer's controller the connection is a reliable one, like TCP.

mod repair;

use super::connection::Flow;
use super::encryption::Encryption;
use super::flight::Flight;
use super::handshake::{Agreement, KEY_RESPONSE, Latencies};
use super::outbox::Outbox;
use super::packet::{Ack, Body, Data, HEADER_BYTES, Packet};
use super::receiver::{ACK_INTERVAL, LEAST_ROOM};
use super::sequence::SequenceNumber;
use crate::control::DeliverySample;
use bytes::Bytes;
use containers::{Bitrate, PACKET};
use std::collections::VecDeque;
use std::time::{Duration, Instant};

const MOST_TS_PACKETS: usize = 7;
const IP_AND_UDP_BYTES: usize = 28;
/// The window holds this long of the stream, so that it is gone within the usual latency even if the link falls to a third.
/// Beside that it fills a path of so many times the stream's rate, and keeps so many times that rate through others' queue.
const WINDOW_SECONDS: f64 = 0.06;
const FILLED_RATES: f64 = 2.5;
const QUEUED_RATES: f64 = 1.3;
const LEAST_WINDOW_BYTES: f64 = 8e3;
/// Until the stream's rate is known.
const FIRST_MEDIA_RATE: Bitrate = Bitrate(2e6);
/// So long of the pace may go at once. Timers are not much finer.
const BURST: Duration = Duration::from_millis(4);
/// A packet is kept this long beyond the receiver's latency.
const KEPT_BEYOND_LATENCY: Duration = Duration::from_secs(1);

pub struct Sender {
    first_number: SequenceNumber,
    payload_bytes: usize,
    /// The receiver's.
    latency: Duration,
    pub(super) encryption: Option<Encryption>,
    queue: VecDeque<Bytes>,
    queued_bytes: usize,
    flight: Flight,
    /// The most packets that the receiver can hold, and how many more it last had room for.
    peer_window: u64,
    peer_room: u64,
    peer_full_at: Option<Instant>,
    /// When all that has gone would have, at the pace that was in force.
    idle_at: Instant,
    saved_repeats: u32,
    saved_mentions: u64,
    /// Since when an answer has been awaited, and when the receiver was last prompted for one.
    awaited_since: Instant,
    probed_at: Instant,
    repeated_unasked_at: Instant,
    timed_out_at: Option<Instant>,
    timeouts: u64,
    /// What the pictures are made to fit.
    pub media_rate: Bitrate,
    /// The wait in the path's queues that other flows cause.
    pub cross_traffic: Duration,
    /// For the owner to take.
    pub repeats: u64,
}

impl Sender {
    /// Queues transport packets.
    pub fn push(&mut self, mut packets: Bytes) {
        self.queued_bytes += packets.len();
        while !packets.is_empty() {
            self.queue.push_back(packets.split_to(self.payload_bytes.min(packets.len())));
        }
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    /// Whether all that was pushed has been acknowledged, or given up.
    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.flight.indices().is_empty()
    }

    /// It counts the bytes that were pushed.
    pub fn sample(&self) -> DeliverySample {
        let is_policed = self.flight.loss_limit.rate.is_some();
        DeliverySample {
            delivered_bytes: self.flight.delivered_bytes(),
            lost_bytes: if is_policed { 0 } else { self.flight.missing_bytes },
            min_rtt: self.flight.least_round_trip() + ACK_INTERVAL,
            rtt: self.flight.round_trip() + ACK_INTERVAL,
            timeouts: self.timeouts,
            receiver_limited: !self.queue.is_empty() && !self.has_peer_room(),
            is_probing_rtt: false,
        }
    }

    fn window_bytes(&self) -> f64 {
        let path_seconds = FILLED_RATES * self.flight.least_round_trip().as_secs_f64();
        let seconds = WINDOW_SECONDS + path_seconds + QUEUED_RATES * self.cross_traffic.as_secs_f64();
        (self.media_rate.0 / 8.0 * seconds).max(LEAST_WINDOW_BYTES)
    }

    /// A window for each round trip, unless loss has shown that to be too much.
    fn pace(&self) -> Bitrate {
        let of_window =
            Bitrate(8.0 * self.window_bytes() / (self.flight.least_round_trip() + ACK_INTERVAL).as_secs_f64());
        self.flight.loss_limit.rate.map_or(of_window, |limit| limit.min(of_window))
    }

    fn is_peer_full(&self) -> bool {
        self.peer_room <= LEAST_ROOM.into()
    }

    fn has_peer_room(&self) -> bool {
        let unacknowledged = self.flight.indices();
        // One packet at a time goes to a full receiver, whose ACK then tells when it has room again.
        unacknowledged.end - unacknowledged.start < self.peer_room.min(self.peer_window).max(1)
    }

    fn has_window(&self) -> bool {
        (self.flight.bytes_on_their_way() as f64) < self.window_bytes() && self.has_peer_room()
    }

    fn spend(&mut self, now: Instant, bytes: usize) {
        self.idle_at = self.idle_at.max(now) + Duration::from_secs_f64(8.0 * bytes as f64 / self.pace().0);
    }

    fn send_new(&mut self, now: Instant, outbox: &mut Outbox) {
        while self.has_window()
            && self.idle_at <= now + BURST
            && let Some(plain) = self.queue.pop_front()
        {
            self.queued_bytes -= plain.len();
            self.spend(now, plain.len());
            let index = self.flight.indices().end;
            let number = self.first_number.at(index);
            let (key, payload) = match &self.encryption {
                Some(encryption) => (Some(encryption.slot), encryption.encrypt(number, &plain)),
                None => (None, plain),
            };
            let data = Data { number, message: Data::message_at(index), key, is_repeat: false, payload };
            if self.flight.indices().is_empty() && self.timed_out_at.is_none() {
                self.awaited_since = now;
            }
            outbox.push(now, Body::Data(data.clone()));
            self.flight.push(now, data);
            self.earn_repairs();
        }
    }

    fn hear_ack(&mut self, now: Instant, ack: Ack) {
        if let Some(report) = ack.report {
            self.peer_room = report.free_packets.into();
        }
        let Some(end) = self.first_number.index_of(ack.next, self.flight.indices().end) else { return };
        if self.flight.acknowledge(now, end) {
            self.note_answer(now);
        }
    }

    fn note_answer(&mut self, now: Instant) {
        self.awaited_since = now;
        self.timed_out_at = None;
    }
}

impl Flow for Sender {
    fn new(agreement: Agreement) -> Self {
        let now = agreement.began;
        let room = (agreement.mtu as usize).saturating_sub(IP_AND_UDP_BYTES + HEADER_BYTES);
        let peer_window = agreement.peer_window.min(super::handshake::RECEIVE_WINDOW).into();
        Self {
            first_number: agreement.first_number,
            payload_bytes: (room / PACKET).clamp(1, MOST_TS_PACKETS) * PACKET,
            latency: agreement.latencies.peers,
            encryption: agreement.keys.map(Encryption::new),
            queue: VecDeque::new(),
            queued_bytes: 0,
            flight: Flight::new(now),
            peer_window,
            peer_room: peer_window,
            peer_full_at: None,
            idle_at: now,
            saved_repeats: 0,
            saved_mentions: 0,
            awaited_since: now,
            probed_at: now,
            repeated_unasked_at: now,
            timed_out_at: None,
            timeouts: 0,
            media_rate: FIRST_MEDIA_RATE,
            cross_traffic: Duration::ZERO,
            repeats: 0,
        }
    }

    fn hear(&mut self, now: Instant, packet: Packet, outbox: &mut Outbox) {
        match packet.body {
            Body::Ack(ack) => self.hear_ack(now, ack),
            Body::Nak(spans) => self.hear_nak(now, &spans, outbox),
            Body::Extension { kind: KEY_RESPONSE, contents } => {
                if let Some(encryption) = &mut self.encryption {
                    encryption.hear_echo(&contents, self.flight.indices().end);
                }
            }
            _ => {}
        }
    }

    fn poll(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        // A player that has paused gets the rest when it goes on.
        let lifetime = self.latency + KEPT_BEYOND_LATENCY;
        if self.is_peer_full() {
            self.peer_full_at = Some(now);
        } else if self.peer_full_at.is_none_or(|at| now - at > lifetime) {
            self.flight.expire(now, lifetime);
        }
        self.flight.presume(now);
        self.flight.loss_limit.update(now, self.media_rate);
        let key_due = self.encryption.as_mut().and_then(|own| own.poll(now, self.flight.indices().end, outbox));
        self.send_new(now, outbox);
        let repeat_due = self.repeat_unasked(now, outbox);
        let prompt_due = self.prompt(now, outbox);
        let pace_due =
            (!self.queue.is_empty() && self.has_window()).then(|| now + (self.idle_at - now).saturating_sub(BURST));
        let presumption_due = (self.flight.missing_bytes > 0).then(|| now + ACK_INTERVAL);
        [key_due, repeat_due, prompt_due, pace_due, presumption_due].into_iter().flatten().min()
    }

    fn set_latencies(&mut self, latencies: Latencies) {
        self.latency = latencies.peers;
    }
}
