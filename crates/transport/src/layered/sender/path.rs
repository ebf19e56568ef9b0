//! One path of a link: what was sent by it, and what its reports say.

use super::loss::LossMeter;
use crate::control::{self, PathControl};
use crate::layered::wire::{Arrivals, Refusal, Report, nearest};
use std::collections::VecDeque;

/// Reports may speak of datagrams so many seconds old.
const MEMORY_SECONDS: f64 = 6.0;
/// The two ports are read in turn, so the latest few datagrams may only seem to be lost.
const UNSETTLED_DATAGRAMS: i64 = 3;
/// A round trip that the two clocks' drift made a little negative is zero.
const LEAST_PLAUSIBLE_RTT_SECONDS: f64 = -0.01;

struct SentDatagram {
    at: f64,
    /// All the bytes that had been sent, with it.
    spent_bytes: u64,
}

pub struct SenderPath {
    pub control: PathControl,
    pub meter: LossMeter,
    /// Whether it has a socket.
    pub is_open: bool,
    /// The bytes that may go now.
    pub allowed_bytes: f64,
    sent: VecDeque<SentDatagram>,
    /// The sequence numbers of the first of those, of the first whose fate is unknown, and the highest that was
    /// reported.
    first: i64,
    unsettled: i64,
    reported: i64,
    pub spent_bytes: u64,
    lost: u64,
}

impl SenderPath {
    pub fn new(meter: LossMeter) -> Self {
        Self {
            control: PathControl::default(),
            meter,
            is_open: true,
            allowed_bytes: 0.0,
            sent: VecDeque::new(),
            first: 0,
            unsettled: 0,
            reported: -1,
            spent_bytes: 0,
            lost: 0,
        }
    }

    pub fn is_reporting(&self) -> bool {
        self.is_open && self.control.has_reports() && !self.control.is_silent()
    }

    /// Notes a datagram, and returns its sequence number.
    pub fn send(&mut self, now: f64, bytes: usize) -> u32 {
        self.allowed_bytes -= bytes as f64;
        self.spent_bytes += bytes as u64;
        self.sent.push_back(SentDatagram { at: now, spent_bytes: self.spent_bytes });
        while self.sent.pop_front_if(|sent| now - sent.at > MEMORY_SECONDS).is_some() {
            self.first += 1;
        }
        (self.first + self.sent.len() as i64 - 1) as u32
    }

    fn find(&self, sequence: i64) -> Option<&SentDatagram> {
        self.sent.get(usize::try_from(sequence - self.first).ok()?)
    }

    pub fn report(&mut self, now: f64, report: &Report) -> Result<(), Refusal> {
        let highest = nearest(self.first, report.highest);
        let &SentDatagram { at, spent_bytes } =
            self.find(highest).filter(|_| highest >= self.reported).ok_or(Refusal::Replayed)?;
        if highest == self.reported {
            return Ok(());
        }
        self.reported = highest;
        for sequence in self.unsettled.max(highest + 1 - Arrivals::SPAN).max(self.first)..=highest - UNSETTLED_DATAGRAMS
        {
            let is_lost = !report.arrivals.has(highest - sequence);
            self.lost += u64::from(is_lost);
            self.meter.note(self.find(sequence).map_or(at, |sent| sent.at), is_lost);
            self.unsettled = sequence + 1;
        }
        let rtt = Some(now - at - report.held).filter(|rtt| *rtt > LEAST_PLAUSIBLE_RTT_SECONDS).map(|rtt| rtt.max(0.0));
        self.control.report(now, control::Report { rtt, bytes: spent_bytes, packets: highest as u64, lost: self.lost });
        Ok(())
    }
}
