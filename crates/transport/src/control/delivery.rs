//! Measures a link from what was sent when, and what has arrived. Times are in seconds, and rates in bits a second.
//!
//! Bytes are *overdue* if they were sent more than a round trip ago and have not arrived. While there are any, the link
//! is saturated, and the delivery rate is its capacity. At other times that rate is only our own, on any length of
//! path.

use super::DeliverySample;
use std::collections::VecDeque;

/// A receiver may delay its acknowledgement of two segments.
const DELAYED_ACK_BYTES: u64 = 3000;
/// The jitter by which bytes may miss their round trip without being overdue.
const JITTER_SECONDS: f64 = 0.005;
/// It bounds the memory where no law forgets rates sooner.
const LONGEST_MEMORY_SECONDS: f64 = 10.0;
/// Cross traffic is held to cause no more than so many times the queue that is seen, and this margin. So its part
/// shrinks as soon as it leaves, but not with every dip.
const CROSS_TRAFFIC_QUEUES: f64 = 1.5;
const CROSS_TRAFFIC_MARGIN_SECONDS: f64 = 0.02;

/// Bytes that were handed to the transport together.
#[derive(Clone, Copy)]
struct Write {
    at: f64,
    /// When its picture was ready.
    ready_at: f64,
    /// The offset of its end in the stream.
    end: u64,
}

/// The time between two samples, through which the link was saturated.
struct SaturatedSpan {
    ended_at: f64,
    seconds: f64,
    delivered_bytes: u64,
}

#[derive(Default)]
pub struct DeliveryTracker {
    in_flight: VecDeque<Write>,
    sent_bytes: u64,
    delivered_bytes: u64,
    overdue_bytes: u64,
    observed_at: f64,
    probed_rtt_at: f64,
    saturated_at: f64,
    base_rtt: f64,
    spans: VecDeque<SaturatedSpan>,
    /// The wait in the path's queues.
    pub queue_delay: f64,
    /// The part of that which other flows are taken to cause.
    pub cross_traffic_delay: f64,
    /// Where samples are held back, by how much. The link is taken to have stayed as the last one showed it.
    pub sample_delay: f64,
}

impl DeliveryTracker {
    /// `age` is how long the picture had waited.
    pub fn sent(&mut self, now: f64, bytes: usize, age: f64) {
        if bytes > 0 {
            self.sent_bytes += bytes as u64;
            self.in_flight.push_back(Write { at: now, ready_at: now - age, end: self.sent_bytes });
        }
    }

    pub fn observe(&mut self, now: f64, sample: &DeliverySample) {
        let min_rtt = sample.min_rtt.as_secs_f64();
        self.queue_delay = sample.rtt.as_secs_f64() - min_rtt;
        let most_cross_traffic = CROSS_TRAFFIC_QUEUES * self.queue_delay + CROSS_TRAFFIC_MARGIN_SECONDS;
        self.cross_traffic_delay = self.cross_traffic_delay.min(most_cross_traffic);
        self.base_rtt = min_rtt + self.cross_traffic_delay;

        let arrived = sample.delivered_bytes.min(self.sent_bytes).saturating_sub(self.delivered_bytes);
        self.delivered_bytes += arrived;
        while self.in_flight.pop_front_if(|write| write.end <= self.delivered_bytes).is_some() {}
        let was_saturated = self.is_saturated();
        self.overdue_bytes = self.overdue_at(now).saturating_sub(sample.lost_bytes);
        if sample.is_probing_rtt {
            self.probed_rtt_at = now;
        } else if was_saturated && self.is_saturated() && now - self.probed_rtt_at > min_rtt {
            let seconds = now - self.observed_at;
            self.spans.push_back(SaturatedSpan { ended_at: now, seconds, delivered_bytes: arrived });
            self.saturated_at = now;
        }
        self.observed_at = now;
        self.forget_rates_before(now - LONGEST_MEMORY_SECONDS);
    }

    pub fn sent_bytes(&self) -> u64 {
        self.sent_bytes
    }

    pub fn undelivered_bytes(&self) -> u64 {
        self.sent_bytes - self.delivered_bytes
    }

    /// The round trip without any queue of ours.
    pub fn base_rtt(&self) -> f64 {
        self.base_rtt
    }

    /// The round trip without any queue.
    pub fn min_rtt(&self) -> f64 {
        self.base_rtt - self.cross_traffic_delay
    }

    fn overdue_at(&self, now: f64) -> u64 {
        let due = self.in_flight.partition_point(|write| write.at + self.base_rtt + JITTER_SECONDS <= now);
        due.checked_sub(1).map_or(0, |last| self.in_flight[last].end - self.delivered_bytes)
    }

    pub fn is_saturated(&self) -> bool {
        self.overdue_bytes > DELAYED_ACK_BYTES
    }

    /// When the link was last saturated from one sample to the next.
    pub fn saturated_at(&self) -> f64 {
        self.saturated_at + self.sample_delay
    }

    /// The delivery rate over the last `window` seconds of saturation, if there was half as much.
    pub fn saturated_rate(&self, window: f64) -> Option<f64> {
        let mut seconds = 0.0;
        let mut bytes = 0;
        for span in self.spans.iter().rev() {
            seconds += span.seconds;
            bytes += span.delivered_bytes;
            if seconds >= window {
                break;
            }
        }
        (seconds >= window / 2.0).then(|| 8.0 * bytes as f64 / seconds)
    }

    pub fn forget_rates_before(&mut self, time: f64) {
        while self.spans.pop_front_if(|span| span.ended_at + self.sample_delay < time).is_some() {}
    }

    pub fn forget_rates(&mut self) {
        self.spans.clear();
    }

    /// How long a link of this capacity needs for all that it has been given.
    pub fn backlog(&self, now: f64, capacity: f64) -> f64 {
        // What is overdue was the queue a round trip ago. The writes since then are played through it.
        let due_end = self.delivered_bytes + self.overdue_at(now);
        let mut backlog = 8.0 * self.overdue_bytes as f64 / capacity;
        let mut time = now - self.base_rtt - JITTER_SECONDS;
        let mut offset = due_end;
        for write in self.in_flight.iter().filter(|write| write.end > due_end) {
            backlog = (backlog - (write.at - time)).max(0.0) + 8.0 * (write.end - offset) as f64 / capacity;
            time = write.at;
            offset = write.end;
        }
        (backlog - (now - time)).max(0.0)
    }

    /// How late the oldest picture on its way is already. None unless the link is saturated.
    pub fn lateness(&self, now: f64) -> Option<f64> {
        self.in_flight.front().filter(|_| self.is_saturated()).map(|write| now - write.ready_at - self.base_rtt)
    }
}
