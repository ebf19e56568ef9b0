//! Receives one stream, by one path or two: mends what it can, asks for the rest, and reports.

use super::patience::Patience;
use super::reorder::Reorderer;
use super::rtcp::Reception;
use super::{Protocol, fec, patience, rtcp, sorter};
use rtp_types::RtpPacket;
use std::collections::BTreeMap;

/// How long a packet may be late before it is asked for: on one path, and on two.
const LATENESS: [f64; 2] = [0.006, 0.04];
/// A packet is asked for this often while it is waited for.
const ASKINGS: f64 = 14.0;
const MOST_ASKED_AT_ONCE: usize = 200;
const REPORT_INTERVAL: f64 = 0.05;
/// Reports go on for this long after the sender's last.
const SENDER_MEMORY: f64 = 10.0;

#[derive(Clone, Copy, Default)]
struct Path {
    /// The sender's last report: its time by the sender's clock, and by ours.
    heard: Option<(u32, f64)>,
    echo: Option<((u32, [u8; 8]), f64)>,
    reported_at: f64,
}

/// All that begins afresh with a stream.
#[derive(Default)]
struct Stream {
    /// Which of the reorderer's it is, and its first number.
    start: (u64, i64),
    ssrc: u32,
    fec: fec::Decoder,
    /// When each missing packet was last asked for.
    asked: BTreeMap<i64, f64>,
    /// Packets that came unasked, and the counts of expected and lost ones at the last report.
    originals: i64,
    reported: [i64; 2],
    transit: Option<u32>,
    jitter: f64,
}

pub struct Receiver {
    protocol: Protocol,
    ssrc: u32,
    patience: Patience,
    reorderer: Reorderer,
    stream: Stream,
    paths: Vec<Path>,
    looked_at: f64,
    /// Packets that parity or a repeat has brought, since this was last taken.
    pub repaired: u64,
}

impl Receiver {
    pub fn new(protocol: Protocol, paths: usize, patience: Option<f64>, ssrc: u32) -> Self {
        let patience = Patience::new(patience, protocol == Protocol::Rist || paths > 1);
        let reorderer = Reorderer::new(patience.seconds());
        let paths = vec![Path::default(); paths];
        Self { protocol, ssrc, patience, reorderer, stream: Stream::default(), paths, looked_at: 0.0, repaired: 0 }
    }

    /// Returns false if the datagram is not MPEG-TS in RTP.
    pub fn media(&mut self, now: f64, datagram: &[u8]) -> bool {
        let Some(packet) = sorter::parse(datagram) else { return false };
        // RIST marks a repeat in the last bit. Two paths are matched by sequence number alone (SMPTE 2022-7).
        let ssrc = packet.ssrc() & !u32::from(self.protocol == Protocol::Rist);
        let number = self.reorderer.push(
            now,
            if self.paths.len() > 1 { 0 } else { ssrc },
            packet.sequence_number(),
            packet.payload(),
        );
        if self.stream.start.0 != self.reorderer.starts {
            self.stream = Stream { start: (self.reorderer.starts, self.reorderer.highest), ssrc, ..Stream::default() };
        }
        if self.stream.asked.contains_key(&self.reorderer.extend(packet.sequence_number())) {
            self.patience.note_repeat();
        }
        let (stream, Some(number)) = (&mut self.stream, number) else { return true };
        if self.protocol != Protocol::Udp {
            stream.fec.keep(number, packet.payload());
        }
        if stream.asked.contains_key(&number) {
            self.repaired += 1;
        } else {
            let transit = super::timestamp(now).wrapping_sub(packet.timestamp());
            let change =
                stream.transit.replace(transit).map_or(0, |last| (transit.wrapping_sub(last) as i32).unsigned_abs());
            (stream.originals, stream.jitter) =
                (stream.originals + 1, stream.jitter + (f64::from(change) - stream.jitter) / 16.0);
        }
        true
    }

    pub fn parity(&mut self, datagram: &[u8]) {
        if RtpPacket::parse(datagram).is_ok_and(|packet| self.stream.fec.take(packet.payload(), &self.reorderer)) {
            self.patience.is_repair_promised = true;
        }
    }

    /// Returns whether the datagram was RTCP.
    pub fn control(&mut self, now: f64, path: usize, datagram: &[u8]) -> bool {
        let (Some(message), path) = (rtcp::read(datagram), &mut self.paths[path]) else { return false };
        path.heard = message.sender_time.map(|time| ((time >> 16) as u32, now)).or(path.heard).or(Some((0, now)));
        path.echo = message.echo.map(|echo| (echo, now)).or(path.echo);
        self.patience.is_repair_promised |= message.promises_repeats;
        true
    }

    /// Whether it has things to do even if nothing comes.
    pub fn is_waiting(&self) -> bool {
        self.reorderer.is_waiting()
    }

    /// Appends the stream as far as it is settled. Returns how many packets were given up.
    pub fn drain(&mut self, now: f64, out: &mut Vec<u8>) -> u64 {
        self.reorderer.patience = self.patience.seconds();
        let mut lost = self.reorderer.drain(now, out);
        while self.reorderer.is_waiting()
            && let Some((number, payload)) = self.stream.fec.recover(self.reorderer.highest)
        {
            self.repaired += u64::from(self.reorderer.insert(now, number, &payload));
        }
        lost += self.reorderer.drain(now, out);
        if lost > 0 {
            self.patience.note_loss();
        }
        lost
    }

    /// Gives the RTCP that is due on each path.
    pub fn report(&mut self, now: f64, mut send: impl FnMut(usize, &[u8])) {
        let is_live = |path: &Path| path.heard.is_some_and(|(_, at)| now - at < SENDER_MEMORY);
        if now - self.looked_at < LATENESS[0] || !self.paths.iter().any(is_live) {
            return;
        }
        self.looked_at = now;
        let missing = self.missing(now);
        for (at, path) in self.paths.iter_mut().enumerate() {
            if let Some((last_report, heard_at)) = path
                .heard
                .filter(|_| is_live(path) && (now - path.reported_at >= REPORT_INTERVAL || !missing.is_empty()))
            {
                let reception = Reception {
                    last_report,
                    delay: ((now - heard_at) * 65536.0) as u32,
                    ..self.stream.reception(self.reorderer.highest)
                };
                let mut datagram =
                    rtcp::receiver_report(self.ssrc, &reception, &missing, self.protocol == Protocol::Rist);
                datagram.extend(path.echo.take().into_iter().flat_map(|(echo, at)| rtcp::echo(echo, now - at)));
                path.reported_at = now;
                send(at, &datagram);
            }
        }
    }

    fn missing(&mut self, now: f64) -> Vec<u16> {
        let (asked, lateness) = (&mut self.stream.asked, LATENESS[usize::from(self.paths.len() > 1)]);
        asked.retain(|_, at| now - *at < self.reorderer.patience.max(patience::LONG));
        let is_due = |&(number, since): &(i64, f64)| {
            now - since >= lateness && asked.get(&number).is_none_or(|at| now - at >= self.reorderer.patience / ASKINGS)
        };
        let due: Vec<_> =
            self.reorderer.missing().take(8 * MOST_ASKED_AT_ONCE).filter(is_due).take(MOST_ASKED_AT_ONCE).collect();
        asked.extend(due.iter().map(|&(number, _)| (number, now)));
        due.into_iter().map(|(number, _)| number as u16).collect()
    }
}

impl Stream {
    /// Loss is counted before repair, since that is what the path did.
    fn reception(&mut self, highest: i64) -> Reception {
        let expected = highest - self.start.1 + 1;
        let lost = (expected - self.originals).max(0);
        let [expected_before, lost_before] = std::mem::replace(&mut self.reported, [expected, lost]);
        let fraction_lost = (256 * (lost - lost_before) / (expected - expected_before).max(1)).clamp(0, 255) as u8;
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

    /// Sends a packet every 10 ms and loses every 200th. Returns how long the stream stood still at each loss, in tenths
    /// of a second.
    fn holds(promises_repeats: bool, is_repeated: impl Fn(u16) -> bool) -> Vec<u32> {
        const REPEAT_DELAY: u16 = 30;
        let mut receiver = Receiver::new(Protocol::Rtp, 1, None, 1);
        let mut holds = Vec::new();
        let mut delivered_at = 0.0;
        for number in 0..1400u16 {
            let now = f64::from(number) / 100.0;
            let datagram = |number| packet(MP2T, 7, number, 0, &[0x47; 188]);
            receiver.control(now, 0, &rtcp::sender_report(7, 0, 0, [0; 2], promises_repeats));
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
