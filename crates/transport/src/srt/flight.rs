//! The packets that a sender has sent and not had acknowledged, and what ACKs and NAKs tell of them and of the path.
//!
//! An ACK stops at the first packet that is missing, so it says too little on a lossy path. But a NAK shows that the packet
//! after its last one has arrived, and that all before it have *passed*: they have arrived or are lost.

use super::loss_limit::LossLimit;
use super::packet::Data;
use super::receiver::ACK_INTERVAL;
use crate::windowed_minimum::WindowedMinimum;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

const UNMEASURED_ROUND_TRIP: Duration = Duration::from_millis(100);
/// While a hole keeps ACKs back, packets are presumed to pass for so many round trips and this long. A repair or two fit.
const PRESUMED_ROUND_TRIPS: u32 = 3;
const PRESUMED_TIME: Duration = Duration::from_millis(50);

pub struct Sent {
    pub data: Data,
    pub first_at: Instant,
    pub last_at: Instant,
    pub repeats: u32,
    is_missing: bool,
}

pub struct Flight {
    began: Instant,
    packets: VecDeque<Sent>,
    /// The index of the first of them.
    first: u64,
    /// The indices after the last that is known to have passed, and after the last that is taken to have.
    known: u64,
    passed: u64,
    /// When the last that is known to have passed was sent.
    known_sent_at: Instant,
    /// When an ACK last brought news.
    pub acknowledged_at: Instant,
    /// What became of the packets before this index says nothing of the path as it is now.
    excused: u64,
    sent_bytes: u64,
    passed_bytes: u64,
    pub missing_bytes: u64,
    least_round_trip: WindowedMinimum,
    round_trip: Option<Duration>,
    pub loss_limit: LossLimit,
}

impl Flight {
    pub fn new(now: Instant) -> Self {
        Self {
            began: now,
            packets: VecDeque::new(),
            first: 0,
            known: 0,
            passed: 0,
            known_sent_at: now,
            acknowledged_at: now,
            excused: 0,
            sent_bytes: 0,
            passed_bytes: 0,
            missing_bytes: 0,
            least_round_trip: WindowedMinimum::default(),
            round_trip: None,
            loss_limit: LossLimit::new(now),
        }
    }

    pub fn indices(&self) -> Range<u64> {
        self.first..self.first + self.packets.len() as u64
    }

    pub fn get_mut(&mut self, index: u64) -> Option<&mut Sent> {
        self.packets.get_mut(usize::try_from(index.checked_sub(self.first)?).ok()?)
    }

    pub fn oldest(&self) -> Option<&Sent> {
        self.packets.front()
    }

    pub fn newest(&self) -> Option<&Sent> {
        self.packets.back()
    }

    pub fn push(&mut self, now: Instant, data: Data) {
        self.sent_bytes += data.payload.len() as u64;
        self.packets.push_back(Sent { data, first_at: now, last_at: now, repeats: 0, is_missing: false });
    }

    /// No answer has come for a while, so all that is on its way may have met an outage.
    pub fn excuse(&mut self, now: Instant) {
        self.excused = self.indices().end;
        self.loss_limit.restart(now);
    }

    /// Those that have not passed.
    pub fn bytes_on_their_way(&self) -> u64 {
        self.sent_bytes - self.passed_bytes
    }

    pub fn delivered_bytes(&self) -> u64 {
        self.passed_bytes - self.missing_bytes
    }

    /// Until it is measured, that of a long path.
    pub fn least_round_trip(&self) -> Duration {
        Duration::try_from_secs_f64(self.least_round_trip.get()).unwrap_or(UNMEASURED_ROUND_TRIP)
    }

    /// With the path's queue as it was last seen, but without the wait for the receiver's next ACK.
    pub fn round_trip(&self) -> Duration {
        let least = self.least_round_trip();
        self.round_trip.map_or(least, |latest| latest.saturating_sub(ACK_INTERVAL).max(least))
    }

    /// The receiver has just shown that it has this packet.
    fn time(&mut self, now: Instant, index: u64) {
        if index < self.excused {
            return;
        }
        let Some(sent_at) = self.get_mut(index).filter(|sent| sent.repeats == 0).map(|sent| sent.first_at) else {
            return;
        };
        self.least_round_trip.note((now - self.began).as_secs_f64(), (now - sent_at).as_secs_f64());
        self.round_trip = Some(now - sent_at);
    }

    fn pass(&mut self, end: u64) {
        while self.passed < end
            && let Some(bytes) = self.get_mut(self.passed).map(|sent| sent.data.payload.len())
        {
            if self.passed >= self.excused {
                self.loss_limit.note_passed(bytes);
            }
            self.passed += 1;
            self.passed_bytes += bytes as u64;
        }
    }

    fn note_arrival(&mut self, index: u64) {
        if let Some(sent_at) = self.get_mut(index).map(|sent| sent.first_at).filter(|_| index >= self.known) {
            self.known = index + 1;
            self.known_sent_at = sent_at;
            self.pass(self.known);
        }
    }

    /// The receiver waits for nothing before `end`. Returns whether that is news.
    pub fn acknowledge(&mut self, now: Instant, end: u64) -> bool {
        if end <= self.first || end > self.indices().end {
            return false;
        }
        // An ACK that waited for a repeat says nothing of the round trip.
        if self.missing_bytes == 0 && end > self.known {
            self.time(now, end - 1);
        }
        self.note_arrival(end - 1);
        self.forget_before(end);
        self.acknowledged_at = now;
        true
    }

    /// They all lie within `indices`.
    pub fn note_missing(&mut self, now: Instant, missing: Range<u64>) {
        if missing.end >= self.known {
            self.time(now, missing.end);
            self.note_arrival(missing.end);
        }
        self.pass(missing.end);
        for index in missing {
            let Some(sent) = self.get_mut(index).filter(|sent| !sent.is_missing) else { continue };
            sent.is_missing = true;
            self.missing_bytes += sent.data.payload.len() as u64;
            if index >= self.excused {
                self.loss_limit.note_lost();
            }
        }
    }

    /// While a hole keeps ACKs back, no news is good news: another loss would have brought a NAK.
    pub fn presume(&mut self, now: Instant) {
        if self.missing_bytes == 0 {
            return;
        }
        let round_trip = self.round_trip();
        let horizon = self.known_sent_at + PRESUMED_ROUND_TRIPS * round_trip + PRESUMED_TIME;
        let has_passed = |sent: &Sent| sent.first_at <= horizon && now - sent.first_at > round_trip + ACK_INTERVAL;
        self.pass(self.first + self.packets.partition_point(has_passed) as u64);
    }

    /// Gives up those that were first sent longer ago. They count as delivered, since they no longer wait.
    pub fn expire(&mut self, now: Instant, lifetime: Duration) {
        self.forget_before(self.first + self.packets.partition_point(|sent| now - sent.first_at > lifetime) as u64);
    }

    fn forget_before(&mut self, end: u64) {
        self.pass(end);
        for sent in self.packets.drain(..(end - self.first) as usize).filter(|sent| sent.is_missing) {
            self.missing_bytes -= sent.data.payload.len() as u64;
        }
        self.first = end;
    }
}
