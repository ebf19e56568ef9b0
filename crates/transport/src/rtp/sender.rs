//! Sends one stream, by one path or two, at an even pace. Repeats, parity and reports all come out of the one rate.

use super::class::Class;
use super::fec::Fec;
use super::history::{History, Sent};
use super::{MP2T, PACKETS, Port, Protocol, fec, packet, rtcp, timestamp};
use crate::control::{PathControl, Report};
use containers::PACKET;
use std::collections::VecDeque;

/// The UDP and IPv4 headers of a datagram.
const OVERHEAD: usize = 28;
/// The pace is at most this many times the source's rate, unless the queue would then last longer than `LONGEST_QUEUE`.
const HEADROOM: f64 = 1.5;
const LONGEST_QUEUE: f64 = 0.3;
/// No more than this many seconds' worth goes out at once.
const BURST: f64 = 0.012;
/// Repeats take at most this share of the rate.
const REPEAT_SHARE: f64 = 0.35;
const REPORT_INTERVAL: f64 = 0.07;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub protocol: Protocol,
    pub paths: usize,
    /// On two paths, share the disposable pictures out between them.
    pub split: bool,
    /// Follow the receiver's reports.
    pub adapt: bool,
    pub repeat: bool,
    pub fec: Fec,
    /// How long the receiver waits for a missing packet.
    pub buffer: f64,
    /// The NTP time at second 0.
    pub epoch: f64,
}

/// Rates are in bits a second, for each path.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub source: f64,
    pub cap: f64,
    pub retraction: f64,
}

pub struct Sender {
    options: Options,
    ssrc: u32,
    queue: VecDeque<([u8; PACKET], Class)>,
    history: History,
    first: u64,
    fec: fec::Encoder,
    parities: VecDeque<(Port, Vec<u8>)>,
    paths: Vec<PathControl>,
    /// Whether each path has a socket.
    pub is_open: Vec<bool>,
    echoes: Vec<Option<(rtcp::Echo, f64)>>,
    /// Bytes that may go now: in all, and as repeats.
    credit: [f64; 2],
    pub(super) polled_at: f64,
    reported_at: f64,
    asked_at: f64,
    /// Bytes of each path's rate so far.
    spent: u64,
    pub rate: f64,
    /// Bytes of the stream that have gone out.
    pub released: u64,
    /// Repeats and parity packets, since this was last taken.
    pub repairs: [u64; 2],
    /// The receiver has asked for one since this was last cleared.
    pub wants_key_picture: bool,
}

impl Sender {
    pub fn new(options: Options, dice: &mut fastrand::Rng) -> Self {
        let (first, paths) = (u64::from(dice.u16(1..)), (0..options.paths).map(|_| PathControl::default()).collect());
        let (history, echoes) = (History::new(first, options.buffer), vec![None; options.paths]);
        let (queue, fec, parities, credit, polled_at, spent, rate, released, repairs) = Default::default();
        let (ssrc, reported_at, asked_at) = (dice.u32(2..) & !1, f64::MIN, f64::MIN);
        Self {
            options,
            ssrc,
            queue,
            history,
            first,
            fec,
            parities,
            paths,
            is_open: vec![true; options.paths],
            echoes,
            credit,
            polled_at,
            reported_at,
            asked_at,
            spent,
            rate,
            released,
            repairs,
            wants_key_picture: false,
        }
    }

    pub fn push(&mut self, packet: &[u8; PACKET], class: Class) {
        self.queue.push_back((*packet, class));
    }

    pub fn queued_bits(&self) -> f64 {
        (8 * PACKET * self.queue.len()) as f64
    }

    pub fn is_busy(&self) -> bool {
        !self.queue.is_empty() || !self.parities.is_empty() || self.history.has_repeats()
    }

    pub fn timeouts(&self) -> u64 {
        self.paths.iter().map(|path| path.timeouts).sum()
    }

    /// Whether a path is to be relied on: it is open, and reports unless no other does.
    fn is_live(&self, path: usize) -> bool {
        let reports = |at: usize| self.is_open[at] && self.paths[at].has_reports() && !self.paths[at].is_silent();
        reports(path) || (self.is_open[path] && !(0..self.paths.len()).any(reports))
    }

    fn live(&self) -> impl Iterator<Item = &PathControl> {
        self.paths.iter().enumerate().filter(|(at, _)| self.is_live(*at)).map(|(_, path)| path)
    }

    fn ntp(&self, now: f64) -> u64 {
        ((self.options.epoch as u64) << 32).wrapping_add(((self.options.epoch.fract() + now) * 4_294_967_296.0) as u64)
    }

    /// Takes a datagram that came back by a path. Returns whether it was RTCP.
    pub fn control(&mut self, now: f64, path: usize, datagram: &[u8]) -> bool {
        let Some(message) = rtcp::read(datagram) else { return false };
        self.wants_key_picture |= message.wants_key_picture;
        self.echoes[path] = message.echo.map(|echo| (echo, now)).or(self.echoes[path]);
        if let Some(reception) = message.receptions.iter().find(|reception| reception.ssrc & !1 == self.ssrc) {
            let rtt = f64::from(
                ((self.ntp(now) >> 16) as u32).wrapping_sub(reception.last_report).wrapping_sub(reception.delay) as i32,
            ) / 65536.0;
            let rtt = (reception.last_report != 0 && (-0.01..10.0).contains(&rtt)).then_some(rtt.max(0.0));
            // Some RIST receivers give only the times, so the rest must come from what they ask for.
            let (seen, lost) = match reception.highest {
                0 => (self.history.by(now - rtt.unwrap_or(0.0)), self.history.asked),
                highest => (self.history.find(highest as u16), reception.lost.into()),
            };
            if let Some((packets, sent)) = seen {
                self.paths[path].report(now, Report { rtt, bytes: sent.spent, packets, lost });
            }
        }
        if self.options.repeat && !message.missing.is_empty() {
            self.asked_at = now;
            message.missing.iter().for_each(|&sequence| self.history.ask(now, sequence, self.paths[path].rtt));
        }
        true
    }

    /// Gives each datagram that is due, with its path and port.
    pub fn poll(&mut self, now: f64, budget: Budget, mut send: impl FnMut(usize, Port, &[u8])) {
        let wanted =
            (HEADROOM * budget.source).max(self.queued_bits() / LONGEST_QUEUE).max(64e3) * (1.04 + self.fec.overhead());
        let (most, were_live) = (wanted.min(budget.cap), self.live().count());
        let rates: Vec<_> =
            self.paths.iter_mut().map(|path| path.rate(now, most, budget.source, budget.retraction)).collect();
        if self.options.split && self.live().count() < were_live {
            self.paths.iter_mut().for_each(|path| path.excuse(now));
        }
        self.rate = (0..rates.len())
            .filter(|&at| self.options.adapt && self.is_live(at))
            .map(|at| rates[at])
            .fold(most, f64::min);
        let earned = self.rate / 8.0 * (now - std::mem::replace(&mut self.polled_at, now));
        self.credit = [
            (self.credit[0] + earned).min(self.rate / 8.0 * BURST),
            (self.credit[1] + REPEAT_SHARE * earned).min(self.rate / 8.0 * 0.1),
        ];

        // At the lowest rates, reports must leave room for the stream.
        if self.options.protocol != Protocol::Udp && now - self.reported_at >= REPORT_INTERVAL.max(7e3 / self.rate) {
            self.reported_at = now;
            let report = rtcp::sender_report(
                self.ssrc,
                self.ntp(now),
                timestamp(now),
                [self.history.next_number() - self.first, self.released],
                self.options.repeat,
            );
            for (path, echo) in self.echoes.iter_mut().enumerate() {
                send(
                    path,
                    Port::Rtcp,
                    &[report.clone(), echo.take().map_or(Vec::new(), |(echo, at)| rtcp::echo(echo, now - at))].concat(),
                );
            }
            self.spend(report.len() + OVERHEAD);
        }
        while self.credit[0] > 0.0
            && let Some((port, datagram, only)) = self.next(now)
        {
            let paths = (0..self.paths.len()).filter(|&path| only.is_none_or(|only| only == path));
            paths.for_each(|path| send(path, port, &datagram));
            self.spend((datagram.len() + OVERHEAD) >> u8::from(only.is_some()));
        }
    }

    fn spend(&mut self, bytes: usize) {
        (self.credit[0], self.spent) = (self.credit[0] - bytes as f64, self.spent + bytes as u64);
    }

    /// The next datagram, and the one path that it takes if not all.
    fn next(&mut self, now: f64) -> Option<(Port, Vec<u8>, Option<usize>)> {
        let (rtt, loss) =
            self.live().fold((0.0f64, 0.0f64), |(rtt, loss), path| (rtt.max(path.rtt), loss.max(path.random_loss)));
        if self.credit[1] > 0.0
            && let Some((number, sent)) = self.history.next_repeat(now, rtt)
        {
            let ssrc = self.ssrc | u32::from(self.options.protocol == Protocol::Rist);
            let datagram = packet(MP2T, ssrc, number as u16, timestamp(sent.at), &sent.payload);
            (self.credit[1], self.repairs[0]) =
                (self.credit[1] - (datagram.len() + OVERHEAD) as f64, self.repairs[0] + 1);
            return Some((Port::Media, datagram, None));
        } else if let Some((port, datagram)) = self.parities.pop_front() {
            self.repairs[1] += 1;
            return Some((port, datagram, None));
        }
        let count = self.queue.len().min(PACKETS);
        let class = self.queue.range(..count).map(|(_, class)| *class).min()?;
        let payload = self.queue.drain(..count).map(|(packet, _)| packet).collect::<Vec<_>>().into_flattened();
        self.released += payload.len() as u64;
        if self.options.protocol == Protocol::Udp {
            return Some((Port::Media, payload, None));
        }
        let number = self.history.next_number();
        let repeats_do = now - self.asked_at < 10.0 && 3.0 * rtt < self.options.buffer;
        let matrix = self.options.fec.matrix(if repeats_do { 0.0 } else { loss });
        self.fec.push(matrix, (number as u16, timestamp(now), &payload), |port, parity| {
            self.parities.push_back((port, parity))
        });
        let datagram = packet(MP2T, self.ssrc, number as u16, timestamp(now), &payload);
        self.history.push(Sent { at: now, class, payload, spent: self.spent, repeated_at: None });
        let is_shared_out = self.options.split && class == Class::Disposable && self.live().count() == 2;
        Some((Port::Media, datagram, is_shared_out.then_some(number as usize % 2)))
    }
}
