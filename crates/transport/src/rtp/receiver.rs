//! Receives one stream, by one path or two: mends what it can, asks for the rest, and reports.

use super::gap_timeout::{GapTimeout, REPAIR_SECONDS};
use super::reorder::{Gap, Reorderer};
use super::rtcp::{NackFormat, PendingEcho, Reception};
use super::{Protocol, REPEAT_BIT, fec, rtcp, sorter};
use rtp_types::RtpPacket;
use std::collections::BTreeMap;

/// How long a packet may be late before it is asked for: on one path, and on two, whose delays differ.
const LATENESS_SECONDS: f64 = 0.006;
const TWO_PATH_LATENESS_SECONDS: f64 = 0.04;
/// A packet is asked for this often while it is waited for.
const NACKS_PER_GAP: f64 = 14.0;
/// They bound the size of a NACK, and the work of making one during an outage.
const MOST_ASKED_AT_ONCE: usize = 200;
const MOST_GAPS_EXAMINED: usize = 8 * MOST_ASKED_AT_ONCE;
const REPORT_INTERVAL_SECONDS: f64 = 0.05;
/// Reports go on for this long after the sender's last.
const SENDER_MEMORY_SECONDS: f64 = 10.0;
/// The jitter is a running mean over about so many packets (RFC 3550 6.4.1).
const JITTER_PACKETS: f64 = 16.0;

#[derive(Clone, Copy)]
struct LastSenderReport {
    /// By the sender's clock, as a report block repeats it. Zero if its RTCP has had no sender report.
    short_ntp: u32,
    heard_at: f64,
}

#[derive(Clone, Copy, Default)]
struct ReceiverPath {
    last_report: Option<LastSenderReport>,
    echo: Option<PendingEcho>,
    reported_at: f64,
}

impl ReceiverPath {
    /// None if the sender has gone silent on it.
    fn recent_report(&self, now: f64) -> Option<LastSenderReport> {
        self.last_report.filter(|last| now - last.heard_at < SENDER_MEMORY_SECONDS)
    }
}

/// All that begins afresh when a sender starts.
#[derive(Default)]
struct StreamState {
    /// Which of the reorderer's starts it is.
    start: u64,
    first_number: i64,
    ssrc: u32,
    fec: fec::Decoder,
    /// When each missing packet was last asked for.
    asked: BTreeMap<i64, f64>,
    /// Packets that came unasked.
    originals: i64,
    /// As of the last report.
    expected_prior: i64,
    lost_prior: i64,
    /// In RTP's ticks.
    transit: Option<u32>,
    jitter: f64,
}

pub struct Receiver {
    protocol: Protocol,
    ssrc: u32,
    gap_timeout: GapTimeout,
    reorderer: Reorderer,
    stream: StreamState,
    paths: Vec<ReceiverPath>,
    looked_at: f64,
    /// Packets that parity or a repeat has brought, since this was last taken.
    pub repaired: u64,
}

impl Receiver {
    /// `buffer_seconds` is how long a missing packet is waited for, if the user has chosen that.
    pub fn new(protocol: Protocol, paths: usize, buffer_seconds: Option<f64>, ssrc: u32) -> Self {
        let gap_timeout = GapTimeout::new(buffer_seconds, protocol == Protocol::Rist || paths > 1);
        Self {
            protocol,
            ssrc,
            gap_timeout,
            reorderer: Reorderer::new(gap_timeout.seconds()),
            stream: StreamState::default(),
            paths: vec![ReceiverPath::default(); paths],
            looked_at: 0.0,
            repaired: 0,
        }
    }

    /// Returns false if the datagram is not MPEG-TS in RTP.
    pub fn media(&mut self, now: f64, datagram: &[u8]) -> bool {
        let Some(packet) = sorter::parse(datagram) else { return false };
        let ssrc = if self.protocol == Protocol::Rist { packet.ssrc() & !REPEAT_BIT } else { packet.ssrc() };
        // Two paths are matched by sequence number alone (SMPTE 2022-7).
        let matched_ssrc = if self.paths.len() > 1 { 0 } else { ssrc };
        let number = self.reorderer.push(now, matched_ssrc, packet.sequence_number(), packet.payload());
        if self.stream.start != self.reorderer.starts {
            self.stream = StreamState {
                start: self.reorderer.starts,
                first_number: self.reorderer.highest,
                ssrc,
                ..StreamState::default()
            };
        }
        if self.stream.asked.contains_key(&self.reorderer.extend(packet.sequence_number())) {
            self.gap_timeout.note_repeat();
        }
        let Some(number) = number else { return true };
        if self.protocol != Protocol::Udp {
            self.stream.fec.keep(number, packet.payload());
        }
        if self.stream.asked.contains_key(&number) {
            self.repaired += 1;
        } else {
            self.stream.note_original(now, packet.timestamp());
        }
        true
    }

    pub fn parity(&mut self, datagram: &[u8]) {
        let Ok(packet) = RtpPacket::parse(datagram) else { return };
        let is_usable = self.stream.fec.take(packet.payload(), &self.reorderer);
        self.gap_timeout.is_repair_promised |= is_usable;
    }

    /// Returns whether the datagram was RTCP.
    pub fn control(&mut self, now: f64, path: usize, datagram: &[u8]) -> bool {
        let Some(message) = rtcp::read(datagram) else { return false };
        let path = &mut self.paths[path];
        if message.sender_time.is_some() || path.last_report.is_none() {
            let short_ntp = message.sender_time.map_or(0, rtcp::short_ntp);
            path.last_report = Some(LastSenderReport { short_ntp, heard_at: now });
        }
        if let Some(request) = message.echo {
            path.echo = Some(PendingEcho { request, heard_at: now });
        }
        self.gap_timeout.is_repair_promised |= message.promises_repeats;
        true
    }

    /// Whether it has things to do even if nothing comes.
    pub fn is_waiting(&self) -> bool {
        self.reorderer.is_waiting()
    }

    /// Appends the stream as far as it is settled. Returns how many packets were given up.
    pub fn drain(&mut self, now: f64, out: &mut Vec<u8>) -> u64 {
        self.reorderer.timeout_seconds = self.gap_timeout.seconds();
        let mut lost = self.reorderer.drain(now, out);
        while self.reorderer.is_waiting()
            && let Some((number, payload)) = self.stream.fec.recover(self.reorderer.highest)
        {
            let is_new = self.reorderer.insert(now, number, &payload);
            self.repaired += u64::from(is_new);
        }
        lost += self.reorderer.drain(now, out);
        if lost > 0 {
            self.gap_timeout.note_loss();
        }
        lost
    }

    /// Gives the RTCP that is due on each path.
    pub fn report(&mut self, now: f64, mut send: impl FnMut(usize, &[u8])) {
        if now - self.looked_at < LATENESS_SECONDS || self.paths.iter().all(|path| path.recent_report(now).is_none()) {
            return;
        }
        self.looked_at = now;
        let missing = self.take_due_nacks(now);
        let format = if self.protocol == Protocol::Rist { NackFormat::Ranges } else { NackFormat::Bitmasks };
        for (index, path) in self.paths.iter_mut().enumerate() {
            let Some(last) = path.recent_report(now) else { continue };
            if now - path.reported_at < REPORT_INTERVAL_SECONDS && missing.is_empty() {
                continue;
            }
            let reception = self.stream.next_reception(self.reorderer.highest);
            let delay = ((now - last.heard_at) * rtcp::SHORT_NTP_TICKS_PER_SECOND) as u32;
            let reception = Reception { last_report: last.short_ntp, delay, ..reception };
            let mut datagram = rtcp::receiver_report(self.ssrc, &reception, &missing, format);
            if let Some(echo) = path.echo.take() {
                datagram.extend(echo.response(now));
            }
            path.reported_at = now;
            send(index, &datagram);
        }
    }

    /// The sequence numbers to ask for now.
    fn take_due_nacks(&mut self, now: f64) -> Vec<u16> {
        let timeout = self.reorderer.timeout_seconds;
        let lateness = if self.paths.len() > 1 { TWO_PATH_LATENESS_SECONDS } else { LATENESS_SECONDS };
        let asked = &mut self.stream.asked;
        asked.retain(|_, at| now - *at < timeout.max(REPAIR_SECONDS));
        let is_due = |gap: &Gap| {
            now - gap.since >= lateness && asked.get(&gap.number).is_none_or(|at| now - at >= timeout / NACKS_PER_GAP)
        };
        let due: Vec<_> =
            self.reorderer.gaps().take(MOST_GAPS_EXAMINED).filter(is_due).take(MOST_ASKED_AT_ONCE).collect();
        asked.extend(due.iter().map(|gap| (gap.number, now)));
        due.iter().map(|gap| gap.number as u16).collect()
    }
}

impl StreamState {
    /// RFC 3550 A.8.
    fn note_original(&mut self, now: f64, timestamp: u32) {
        let transit = super::timestamp(now).wrapping_sub(timestamp);
        let change = self.transit.map_or(0, |last| (transit.wrapping_sub(last) as i32).unsigned_abs());
        self.transit = Some(transit);
        self.jitter += (f64::from(change) - self.jitter) / JITTER_PACKETS;
        self.originals += 1;
    }

    /// RFC 3550 A.3. Loss is counted before repair, since that is what the path did.
    fn next_reception(&mut self, highest: i64) -> Reception {
        let expected = highest - self.first_number + 1;
        let lost = (expected - self.originals).max(0);
        let fraction_lost =
            (256 * (lost - self.lost_prior) / (expected - self.expected_prior).max(1)).clamp(0, 255) as u8;
        self.expected_prior = expected;
        self.lost_prior = lost;
        Reception {
            ssrc: self.ssrc,
            fraction_lost,
            lost: lost as u32,
            highest: highest as u32,
            jitter: self.jitter as u32,
            ..Reception::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::{MP2T, packet};

    /// Sends a packet every 10 ms and loses every 200th. Returns how long the stream stood still at each loss, in
    /// tenths of a second.
    fn holds(promises_repeats: bool, is_repeated: impl Fn(u16) -> bool) -> Vec<u32> {
        const REPEAT_DELAY: u16 = 30;
        let mut receiver = Receiver::new(Protocol::Rtp, 1, None, 1);
        let mut holds = Vec::new();
        let mut delivered_at = 0.0;
        for number in 0..1400u16 {
            let now = f64::from(number) / 100.0;
            let datagram = |number| packet(MP2T, 7, number, 0, &[0x47; 188]);
            receiver.control(now, 0, &rtcp::sender_report(7, rtcp::SenderInfo::default(), promises_repeats));
            if number % 200 != 100 {
                receiver.media(now, &datagram(number));
            }
            if number % 200 == 100 + REPEAT_DELAY && is_repeated(number / 200) {
                receiver.media(now, &datagram(number - REPEAT_DELAY));
            }
            let mut out = Vec::new();
            receiver.drain(now, &mut out);
            receiver.report(now, |_, _| {});
            if !out.is_empty() {
                holds.extend(Some((10.0 * (now - delivered_at)).round() as u32).filter(|&tenths| tenths > 0));
                delivered_at = now;
            }
        }
        holds
    }

    #[test]
    fn a_gap_is_waited_for_only_while_the_sender_is_known_to_mend_gaps() {
        assert_eq!(holds(false, |_| false), [1; 7]);
        assert_eq!(holds(false, |_| true), [1, 3, 3, 3, 3, 3, 3]);
        assert_eq!(holds(false, |loss| loss == 0), [1, 10, 10, 10, 1, 1, 1]);
        assert_eq!(holds(true, |_| true), [3; 7]);
    }
}
