//! Sends a stream, and repeats what the receiver asks for (draft-sharabayko-srt, 4.8).
//!
//! SRT's live mode has no congestion control: what the link cannot carry queues up in it, is lost, and is repeated too late.
//! So this sender keeps only a window of packets on their way, and stamps each as it first leaves. The rest waits here, where
//! waiting loses nothing, and to the viewer's controller the connection is a reliable one, like TCP.

use super::connection::Flow;
use super::encryption::Encryption;
use super::flight::Flight;
use super::handshake::{Agreement, KEY_RESPONSE, Latencies};
use super::outbox::Outbox;
use super::packet::{Ack, Body, Data, HEADER_BYTES, Packet, Span};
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
/// Each new packet earns a repeat, and so many can be saved up. No receiver can then have the stream sent more than twice.
const MOST_SAVED_REPEATS: u32 = 2048;
/// A second repeat is rare, and at the usual latency it is the last that is sure to be in time. So it goes so many times, unless
/// the link's queue is longer than this.
const LAST_COPIES: u32 = 2;
const SHORT_QUEUE: Duration = Duration::from_millis(30);
/// ACKs come every 10 ms, and gosrt's up to 20 ms apart.
const OVERDUE_ACK: Duration = Duration::from_millis(35);
/// A receiver that has said nothing for two round trips and this long may have missed the last packets.
const PROBE_MARGIN: Duration = Duration::from_millis(60);
/// After this long and two round trips without an answer the link is out, which counts as a timeout.
const OUTAGE: Duration = Duration::from_millis(400);
/// A NAK of a few bytes can name thousands of packets. Each that is sent earns so many mentions, and so many can be saved.
const MENTIONS_PER_PACKET: u64 = 32;
const MOST_SAVED_MENTIONS: u64 = 100_000;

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

    fn has_link_room(&self) -> bool {
        self.flight.loss_limit.rate.is_none() && self.flight.round_trip() < self.flight.least_round_trip() + SHORT_QUEUE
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
            self.saved_repeats = (self.saved_repeats + 1).min(MOST_SAVED_REPEATS);
            self.saved_mentions = (self.saved_mentions + MENTIONS_PER_PACKET).min(MOST_SAVED_MENTIONS);
        }
    }

    fn repeat(&mut self, now: Instant, index: u64, outbox: &mut Outbox) {
        let Some(sent) = self.flight.get_mut(index) else { return };
        sent.last_at = now;
        sent.repeats += 1;
        outbox.push(sent.first_at, Body::Data(Data { is_repeat: true, ..sent.data.clone() }));
        let bytes = sent.data.payload.len();
        self.spend(now, bytes);
        self.repeats += 1;
    }

    /// A request that was made before the last repeat could arrive is passed over. Where a repeat has failed too, and the
    /// link has room, the next goes in several copies.
    fn answer_request(&mut self, now: Instant, index: u64, outbox: &mut Outbox) {
        let round_trip = self.flight.round_trip();
        let has_room = self.has_link_room();
        let Some(sent) = self.flight.get_mut(index) else { return };
        let copies = match sent.repeats {
            0 => 1,
            _ if now - sent.last_at < round_trip + BURST => 0,
            _ if has_room => LAST_COPIES,
            _ => 1,
        };
        for _ in 0..copies.min(self.saved_repeats) {
            self.saved_repeats -= 1;
            self.repeat(now, index, outbox);
        }
    }

    fn hear_nak(&mut self, now: Instant, spans: &[Span], outbox: &mut Outbox) {
        let kept = self.flight.indices();
        let mut has_asked_too_late = false;
        for span in spans {
            let index = |number| self.first_number.index_of(number, kept.end);
            let Some((first, last)) = index(span.first).zip(index(span.last)) else { continue };
            if first < kept.start && !has_asked_too_late {
                has_asked_too_late = true;
                let last = self.first_number.at(last.min(kept.start - 1));
                outbox.push(now, Body::DropRequest(Span { first: span.first, last }));
            }
            let start = first.max(kept.start);
            let missing = start..(last + 1).min(kept.end).min(start + self.saved_mentions);
            if missing.is_empty() {
                continue;
            }
            self.saved_mentions -= missing.end - missing.start;
            self.flight.note_missing(now, missing.clone());
            missing.for_each(|index| self.answer_request(now, index, outbox));
        }
        self.note_answer(now);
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

    /// Where the ACKs have stopped at a packet on a link with no queue, it or the NAK for it is lost. libsrt takes up to 300 ms
    /// to ask again until it has met some loss, so the packet is sent unasked. Returns when that is next due.
    fn repeat_unasked(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        let round_trip = self.flight.round_trip();
        let is_worth_it = self.has_link_room() && !self.is_peer_full() && self.timed_out_at.is_none();
        let oldest = self.flight.oldest().filter(|_| is_worth_it)?;
        let sent_at = oldest.last_at.max(self.repeated_unasked_at);
        let due = (sent_at + round_trip).max(self.flight.acknowledged_at) + OVERDUE_ACK;
        if now < due {
            return Some(due);
        }
        outbox.push(oldest.first_at, Body::Data(Data { is_repeat: true, ..oldest.data.clone() }));
        self.repeated_unasked_at = now;
        self.repeats += 1;
        Some(now + round_trip + OVERDUE_ACK)
    }

    /// A receiver learns of a loss from the packet after it, so the last one is sent again if no answer comes.
    /// Returns when that is next due.
    fn prompt(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        let sent_at = self.flight.newest()?.last_at;
        let round_trips = 2 * self.flight.round_trip();
        if now - self.timed_out_at.unwrap_or(self.awaited_since) > OUTAGE + round_trips && !self.is_peer_full() {
            self.timed_out_at = Some(now);
            self.timeouts += 1;
        }
        let due = sent_at.max(self.awaited_since).max(self.probed_at) + round_trips + PROBE_MARGIN;
        if now < due {
            return Some(due);
        }
        self.probed_at = now;
        self.flight.excuse(now);
        self.repeat(now, self.flight.indices().end - 1, outbox);
        Some(now + round_trips + PROBE_MARGIN)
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
