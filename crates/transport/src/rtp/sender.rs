//! Sends one stream, by one path or two, at an even pace. Repeats, parity and reports all come out of the one rate.

use super::class::Class;
use super::history::{RetransmissionBuffer, SentPacket};
use super::ntp::ntp_timestamp_after;
use super::options::{Budget, Options};
use super::pacer::Pacer;
use super::queue::{Queue, Queued};
use super::rtcp::{PendingEcho, Reception, SenderInfo};
use super::stream::{Payload, RtpClock, StreamIdentity};
use super::{MP2T, Port, Protocol, REPEAT_BIT, fec, rtcp};
use crate::Repairs;
use crate::control::{PathControl, Report};
use containers::PACKET;
use std::collections::VecDeque;
use std::ops::Range;

const UDP_AND_IP_BYTES: usize = 28;
/// The rate on the wire over that of the stream, with RTP's headers and those, and with the reports.
const HEADER_FACTOR: f64 = 1.04;
/// The pace is at most this many times the source's rate, unless the queue would then outlast the longest.
const HEADROOM: f64 = 1.5;
const LONGEST_QUEUE_SECONDS: f64 = 0.3;
/// In bits a second. It lets tables and reports out before the source's rate is known.
const LEAST_WANTED_RATE: f64 = 64e3;
/// The least time and the least traffic between reports. At the lowest rates, they must leave room for the stream.
const REPORT_INTERVAL_SECONDS: f64 = 0.07;
const REPORT_INTERVAL_BITS: f64 = 7e3;
/// A track's receiver is a player, which reports far less often than that.
const TRACK_REPORT_INTERVAL_SECONDS: f64 = 0.25;
/// A round trip that rounding made a little negative is zero. One outside this range is a receiver's mistake.
const PLAUSIBLE_RTT_SECONDS: Range<f64> = -0.01..10.0;
/// Repeats need no parity beside them if a NACK came within this time, and the buffer holds so many round trips.
const NACK_MEMORY_SECONDS: f64 = 10.0;
const REPEAT_ROUNDS: f64 = 3.0;

struct SenderPath {
    control: PathControl,
    /// Whether it has a socket.
    is_open: bool,
    echo: Option<PendingEcho>,
}

impl SenderPath {
    fn is_reporting(&self) -> bool {
        self.is_open && self.control.has_reports() && !self.control.is_silent()
    }
}

struct Outgoing {
    port: Port,
    datagram: Vec<u8>,
    /// None if it goes by all.
    only_path: Option<usize>,
}

impl Outgoing {
    fn by_all_paths(port: Port, datagram: Vec<u8>) -> Self {
        Self { port, datagram, only_path: None }
    }
}

pub struct Sender {
    options: Options,
    identity: StreamIdentity,
    /// What its reports say of its timestamps. It makes none until that is known.
    pub clock: Option<RtpClock>,
    queue: Queue,
    history: RetransmissionBuffer,
    fec: fec::Encoder,
    parities: VecDeque<Outgoing>,
    paths: Vec<SenderPath>,
    pacer: Pacer,
    reported_at: f64,
    asked_at: f64,
    /// In bits a second, for each path.
    pub rate: f64,
    /// What has gone out of the stream.
    pub released_bytes: u64,
    /// Since this was last taken.
    pub repairs: Repairs,
    /// The receiver has asked for one since this was last cleared.
    pub wants_key_picture: bool,
}

impl Sender {
    /// For MPEG-TS.
    pub fn new(options: Options, rng: &mut fastrand::Rng) -> Self {
        Self { clock: Some(RtpClock::OF_SENDING), ..Self::of_track(options, StreamIdentity::random(MP2T, rng)) }
    }

    pub fn of_track(options: Options, identity: StreamIdentity) -> Self {
        let path = |_| SenderPath { control: PathControl::default(), is_open: true, echo: None };
        Self {
            options,
            identity,
            clock: None,
            queue: Queue::default(),
            history: RetransmissionBuffer::new(identity.first_sequence_number.into(), options.buffer),
            fec: fec::Encoder::default(),
            parities: VecDeque::new(),
            paths: (0..options.paths).map(path).collect(),
            pacer: Pacer::default(),
            reported_at: f64::MIN,
            asked_at: f64::MIN,
            rate: 0.0,
            released_bytes: 0,
            repairs: Repairs::default(),
            wants_key_picture: false,
        }
    }

    /// Says whether a path has a socket.
    pub fn set_open(&mut self, path: usize, is_open: bool) {
        self.paths[path].is_open = is_open;
    }

    pub fn push(&mut self, packet: &[u8; PACKET], class: Class) {
        self.queue.push_packet(packet, class);
    }

    /// For a track.
    pub fn push_payload(&mut self, payload: Payload, class: Class) {
        self.queue.push_payload(Queued { payload, class });
    }

    pub fn queued_bits(&self) -> f64 {
        (8 * self.queue.bytes()) as f64
    }

    pub fn is_busy(&self) -> bool {
        !self.queue.is_empty() || !self.parities.is_empty() || self.history.has_retransmissions()
    }

    pub fn timeouts(&self) -> u64 {
        self.paths.iter().map(|path| path.control.timeouts).sum()
    }

    /// Whether a path is to be relied on: it is open, and reports unless no other does.
    fn is_live(&self, path: &SenderPath) -> bool {
        path.is_reporting() || (path.is_open && !self.paths.iter().any(SenderPath::is_reporting))
    }

    fn live(&self) -> impl Iterator<Item = &PathControl> {
        self.paths.iter().filter(|path| self.is_live(path)).map(|path| &path.control)
    }

    fn ntp_time(&self, now: f64) -> u64 {
        ntp_timestamp_after(self.options.epoch, now)
    }

    /// Takes a datagram that came back by a path. Returns whether it was RTCP.
    pub fn control(&mut self, now: f64, path: usize, datagram: &[u8]) -> bool {
        let Some(message) = rtcp::read(datagram) else { return false };
        self.wants_key_picture |= message.wants_key_picture;
        if let Some(request) = message.echo {
            self.paths[path].echo = Some(PendingEcho { request, heard_at: now });
        }
        let reception = message.receptions.iter().find(|reception| reception.ssrc & !REPEAT_BIT == self.identity.ssrc);
        if let Some(report) = reception.and_then(|reception| self.interpret(now, reception)) {
            self.paths[path].control.report(now, report);
        }
        if self.options.repeat && !message.missing.is_empty() {
            self.asked_at = now;
            for sequence in message.missing {
                self.history.on_nack(now, sequence, self.paths[path].control.rtt);
            }
        }
        true
    }

    /// None if it speaks of no packet that is remembered.
    fn interpret(&self, now: f64, reception: &Reception) -> Option<Report> {
        let rtt = self.round_trip(now, reception);
        let report = |seen: &SentPacket, lost| Report { rtt, bytes: seen.spent_bytes, packets: seen.number, lost };
        Some(match reception.highest {
            // Some RIST receivers give only the times, so the rest must come from what they ask for.
            0 => report(self.history.last_sent_by(now - rtt.unwrap_or(0.0))?, self.history.nacked_packets),
            highest => report(self.history.find(highest as u16)?, reception.lost.into()),
        })
    }

    /// RFC 3550 6.4.1.
    fn round_trip(&self, now: f64, reception: &Reception) -> Option<f64> {
        let arrival = rtcp::short_ntp(self.ntp_time(now));
        let ticks = arrival.wrapping_sub(reception.last_report).wrapping_sub(reception.delay) as i32;
        let rtt = f64::from(ticks) / rtcp::SHORT_NTP_TICKS_PER_SECOND;
        (reception.last_report != 0 && PLAUSIBLE_RTT_SECONDS.contains(&rtt)).then_some(rtt.max(0.0))
    }

    /// Gives each datagram that is due, with its path and port.
    pub fn poll(&mut self, now: f64, budget: Budget, mut send: impl FnMut(usize, Port, &[u8])) {
        self.update_rate(now, budget);
        self.pacer.refill(now, self.rate);
        let is_track = self.identity.payload_type != MP2T;
        let least_interval = if is_track { TRACK_REPORT_INTERVAL_SECONDS } else { REPORT_INTERVAL_SECONDS };
        let report_interval = least_interval.max(REPORT_INTERVAL_BITS / self.rate);
        if self.options.protocol != Protocol::Udp && now - self.reported_at >= report_interval {
            self.send_reports(now, &mut send);
        }
        while self.pacer.may_send()
            && let Some(Outgoing { port, datagram, only_path }) = self.next(now)
        {
            let bytes = datagram.len() + UDP_AND_IP_BYTES;
            if let Some(path) = only_path {
                send(path, port, &datagram);
                // The two paths take turns, so each bears half.
                self.pacer.spend(bytes / 2);
            } else {
                (0..self.paths.len()).for_each(|path| send(path, port, &datagram));
                self.pacer.spend(bytes);
            }
        }
    }

    /// The rate is that of the slowest live path.
    fn update_rate(&mut self, now: f64, budget: Budget) {
        let stream_rate = (HEADROOM * budget.source).max(self.queued_bits() / LONGEST_QUEUE_SECONDS);
        let wanted = stream_rate.max(LEAST_WANTED_RATE) * (HEADER_FACTOR + self.fec.overhead());
        let most = wanted.min(budget.cap);
        let were_live = self.live().count();
        let rates: Vec<_> =
            self.paths.iter_mut().map(|path| path.control.rate(now, most, budget.source, budget.retraction)).collect();
        if self.options.split && self.live().count() < were_live {
            self.paths.iter_mut().for_each(|path| path.control.excuse(now));
        }
        let followed = self.paths.iter().zip(rates).filter(|(path, _)| self.options.adapt && self.is_live(path));
        self.rate = followed.map(|(_, rate)| rate).fold(most, f64::min);
    }

    fn send_reports(&mut self, now: f64, send: &mut impl FnMut(usize, Port, &[u8])) {
        let Some(tick) = self.clock.map(|clock| clock.last_tick(now)) else { return };
        self.reported_at = now;
        let info = SenderInfo {
            ntp_time: self.ntp_time(tick.at),
            rtp_timestamp: tick.timestamp,
            packets: self.history.next_number() - u64::from(self.identity.first_sequence_number),
            payload_bytes: self.released_bytes,
        };
        let report = rtcp::sender_report(self.identity.ssrc, info, self.options.repeat);
        for (index, path) in self.paths.iter_mut().enumerate() {
            let mut datagram = report.clone();
            if let Some(echo) = path.echo.take() {
                datagram.extend(echo.response(now));
            }
            send(index, Port::Rtcp, &datagram);
        }
        self.pacer.spend(report.len() + UDP_AND_IP_BYTES);
    }

    /// Repeats go first, then parity, then the stream.
    fn next(&mut self, now: f64) -> Option<Outgoing> {
        let rtt = self.live().map(|path| path.rtt).fold(0.0, f64::max);
        if let Some(repeat) = self.next_retransmission(now, rtt) {
            self.repairs.repeats += 1;
            return Some(repeat);
        }
        if let Some(parity) = self.parities.pop_front() {
            self.repairs.parities += 1;
            return Some(parity);
        }
        self.next_of_stream(now, rtt)
    }

    fn next_retransmission(&mut self, now: f64, rtt: f64) -> Option<Outgoing> {
        if !self.pacer.may_repeat() {
            return None;
        }
        let sent = self.history.next_retransmission(now, rtt)?;
        let mark = if self.options.protocol == Protocol::Rist { REPEAT_BIT } else { 0 };
        let identity = StreamIdentity { ssrc: self.identity.ssrc | mark, ..self.identity };
        let datagram = identity.packet(sent.number as u16, &sent.payload);
        self.pacer.spend_on_repeat(datagram.len() + UDP_AND_IP_BYTES);
        Some(Outgoing::by_all_paths(Port::Media, datagram))
    }

    fn next_of_stream(&mut self, now: f64, rtt: f64) -> Option<Outgoing> {
        let Queued { payload, class } = self.queue.pop(now)?;
        self.released_bytes += payload.bytes.len() as u64;
        if self.options.protocol == Protocol::Udp {
            return Some(Outgoing::by_all_paths(Port::Media, payload.bytes));
        }
        let number = self.history.next_number();
        let matrix = self.options.fec.matrix(self.loss_left_to_parity(now, rtt));
        self.fec.push(matrix, (number as u16, payload.timestamp, &payload.bytes), |port, parity| {
            self.parities.push_back(Outgoing::by_all_paths(port, parity));
        });
        let datagram = self.identity.packet(number as u16, &payload);
        let spent_bytes = self.pacer.spent_bytes();
        self.history.push(SentPacket { number, at: now, class, payload, spent_bytes, repeated_at: None });
        let is_shared_out = self.options.split && class == Class::Disposable && self.live().count() == 2;
        Some(Outgoing { port: Port::Media, datagram, only_path: is_shared_out.then_some(number as usize % 2) })
    }

    fn loss_left_to_parity(&self, now: f64, rtt: f64) -> f64 {
        let repeats_suffice = now - self.asked_at < NACK_MEMORY_SECONDS && REPEAT_ROUNDS * rtt < self.options.buffer;
        if repeats_suffice { 0.0 } else { self.live().map(|path| path.random_loss).fold(0.0, f64::max) }
    }
}
