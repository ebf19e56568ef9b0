//! Measures a rate over the last few seconds.

use containers::{Bitrate, PACKET};
use std::collections::VecDeque;

pub const PACKET_BITS: f64 = 8.0 * PACKET as f64;
const BUCKET_SECONDS: f64 = 0.25;
const BUCKETS: i64 = 16;
/// A few packets in less time than this say nothing of a rate.
const SHORTEST_SECONDS: f64 = 0.2;

struct Bucket {
    number: i64,
    packets: usize,
}

#[derive(Default)]
pub struct Meter(VecDeque<Bucket>);

/// The time over which something has been measured.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub began: f64,
    pub until: f64,
}

impl Span {
    pub fn seconds(self) -> f64 {
        self.until - self.began
    }
}

fn bucket_of(time: f64) -> i64 {
    (time / BUCKET_SECONDS).floor() as i64
}

impl Meter {
    pub fn count_packet(&mut self, time: f64) {
        let number = bucket_of(time);
        match self.0.back_mut() {
            Some(last) if last.number >= number => last.packets += 1,
            _ => {
                self.0.retain(|bucket| bucket.number > number - BUCKETS);
                self.0.push_back(Bucket { number, packets: 1 });
            }
        }
    }

    pub fn rate(&self, span: Span) -> Bitrate {
        let first = (bucket_of(span.until) - BUCKETS + 1).max(bucket_of(span.began));
        let packets: usize = self.0.iter().filter(|bucket| bucket.number >= first).map(|bucket| bucket.packets).sum();
        let seconds = span.until - span.began.max(first as f64 * BUCKET_SECONDS);
        Bitrate::of(packets * PACKET, seconds.max(SHORTEST_SECONDS))
    }
}
