//! A path's latest receiver reports, and the throughput and loss that they show. Times are in seconds.

use std::collections::VecDeque;

const MEMORY_SECONDS: f64 = 3.0;
/// A higher loss is counted as this, so that some rate is always left.
const GREATEST_LOSS: f64 = 0.9;

/// What a receiver says. Counts are from the start, up to the highest packet that it has seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    /// In seconds.
    pub rtt: Option<f64>,
    /// All that was sent by then, repair included.
    pub bytes: u64,
    pub packets: u64,
    pub lost: u64,
}

#[derive(Clone, Copy)]
pub struct TimedReport {
    pub at: f64,
    pub report: Report,
}

#[derive(Clone, Copy)]
pub struct Throughput {
    /// The bits a second that were accounted for, lost ones included.
    pub rate: f64,
    /// The share of packets.
    pub loss: f64,
}

impl Throughput {
    pub fn received_rate(self) -> f64 {
        self.rate * (1.0 - self.loss)
    }
}

#[derive(Default)]
pub struct ReportHistory {
    reports: VecDeque<TimedReport>,
}

impl ReportHistory {
    pub fn count(&self) -> usize {
        self.reports.len()
    }

    pub fn last(&self) -> Option<TimedReport> {
        self.reports.back().copied()
    }

    pub fn clear(&mut self) {
        self.reports.clear();
    }

    /// Two reports are kept however old, since a rate needs two.
    pub fn push(&mut self, at: f64, report: Report) {
        self.reports.push_back(TimedReport { at, report });
        while self.reports.len() > 2 && self.reports.pop_front_if(|old| at - old.at > MEMORY_SECONDS).is_some() {}
    }

    /// Over the last `seconds`, or since the report before if that is older.
    pub fn throughput(&self, seconds: f64) -> Option<Throughput> {
        let last = self.reports.back()?;
        let first = self.reports.iter().rfind(|each| last.at - each.at >= seconds).or(self.reports.front())?;
        if first.at >= last.at {
            return None;
        }
        let bytes = last.report.bytes.saturating_sub(first.report.bytes);
        let packets = last.report.packets.saturating_sub(first.report.packets).max(1);
        let lost = last.report.lost.saturating_sub(first.report.lost);
        Some(Throughput {
            rate: 8.0 * bytes as f64 / (last.at - first.at),
            loss: (lost as f64 / packets as f64).min(GREATEST_LOSS),
        })
    }
}
