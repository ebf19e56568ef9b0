//! Measures a link from what was sent when, and what has arrived.
//!
//! Bytes are *overdue* if they were sent more than a round trip ago and have not arrived. While there are any, the link
//! is saturated, and the delivery rate is its capacity. At other times that rate is only our own, on any length of path.

use super::Sample;
use std::collections::VecDeque;

/// A receiver may delay its acknowledgement of this much.
const SLACK_BYTES: u64 = 3000;
const LONGEST_MEMORY: f64 = 10.0;

#[derive(Clone, Copy)]
struct Sent {
    at: f64,
    /// When its picture was ready.
    ready: f64,
    /// Bytes so far, with it.
    end: u64,
}

#[derive(Default)]
pub struct Gauge {
    /// What has yet to arrive.
    in_flight: VecDeque<Sent>,
    /// Bytes so far.
    pub sent: u64,
    delivered: u64,
    observed_at: f64,
    rested_at: f64,
    /// The round trip without any queue of ours.
    pub base_rtt: f64,
    overdue: u64,
    /// The saturated spans between samples, each with its end, its length and its bytes.
    spans: VecDeque<(f64, f64, u64)>,
    pub saturated_at: f64,
    /// The wait in the path's queues, and the part of it that other flows are taken to cause.
    pub queue: f64,
    pub foreign_queue: f64,
}

impl Gauge {
    pub fn sent(&mut self, now: f64, bytes: usize, age: f64) {
        self.sent += bytes as u64;
        self.in_flight.extend((bytes > 0).then_some(Sent { at: now, ready: now - age, end: self.sent }));
    }

    pub fn observe(&mut self, now: f64, sample: &Sample) {
        let length = now - self.observed_at;
        self.queue = sample.rtt - sample.least_rtt;
        self.foreign_queue = self.foreign_queue.min(1.5 * self.queue + 0.02);
        self.base_rtt = sample.least_rtt + self.foreign_queue;

        let arrived = sample.delivered.min(self.sent).saturating_sub(self.delivered);
        self.delivered += arrived;
        while self.in_flight.pop_front_if(|sent| sent.end <= self.delivered).is_some() {}
        let was_saturated = self.is_saturated();
        self.overdue = self.overdue_at(now).saturating_sub(sample.lost);
        if sample.is_resting {
            self.rested_at = now;
        } else if was_saturated && self.is_saturated() && now - self.rested_at > sample.least_rtt {
            self.spans.push_back((now, length, arrived));
            self.saturated_at = now;
        }
        self.observed_at = now;
        self.forget(now - LONGEST_MEMORY);
    }

    pub fn undelivered(&self) -> u64 {
        self.sent - self.delivered
    }

    pub fn least_rtt(&self) -> f64 {
        self.base_rtt - self.foreign_queue
    }

    fn overdue_at(&self, now: f64) -> u64 {
        let due = self.in_flight.partition_point(|sent| sent.at + self.base_rtt + 0.005 <= now);
        due.checked_sub(1).map_or(0, |last| self.in_flight[last].end - self.delivered)
    }

    pub fn is_saturated(&self) -> bool {
        self.overdue > SLACK_BYTES
    }

    /// Bits a second over the last `seconds` of saturation, if there was half as much.
    pub fn rate(&self, seconds: f64) -> Option<f64> {
        let (mut time, mut bytes) = (0.0, 0);
        for &(_, length, arrived) in self.spans.iter().rev() {
            (time, bytes) = (time + length, bytes + arrived);
            if time >= seconds {
                break;
            }
        }
        (time >= seconds / 2.0).then(|| 8.0 * bytes as f64 / time)
    }

    /// Forgets the spans that ended before `time`.
    pub fn forget(&mut self, time: f64) {
        while self.spans.pop_front_if(|span| span.0 < time).is_some() {}
    }

    /// How long a link of this capacity needs for all that it has been given.
    pub fn backlog(&self, now: f64, capacity: f64) -> f64 {
        let (mut time, mut done) = (now - self.base_rtt - 0.005, self.delivered + self.overdue_at(now));
        let mut backlog = 8.0 * self.overdue as f64 / capacity;
        let due = done;
        for sent in self.in_flight.iter().filter(|sent| sent.end > due) {
            backlog = (backlog - (sent.at - time)).max(0.0) + 8.0 * (sent.end - done) as f64 / capacity;
            (time, done) = (sent.at, sent.end);
        }
        (backlog - (now - time)).max(0.0)
    }

    /// How late the oldest picture on its way is already.
    pub fn lateness(&self, now: f64) -> Option<f64> {
        self.in_flight.front().filter(|_| self.is_saturated()).map(|sent| now - sent.ready - self.base_rtt)
    }
}
