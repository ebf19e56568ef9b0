//! Holds a track's payloads until the pictures reach their times.

use containers::Pts;
use std::collections::VecDeque;

/// They hold over 15 s of captions at 60 pictures a second, or of a full teletext service. Past them, the oldest go.
const MOST_PAYLOADS: usize = 2048;
const MOST_BYTES: usize = 2 << 20;
/// Times that are further apart than so many ticks are not of one clock.
const FAR: i64 = 60 * 90_000;

pub struct Payload {
    pub pts: Pts,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub struct PayloadQueue {
    payloads: VecDeque<Payload>,
    bytes: usize,
    /// Payloads up to this time have come already, and are about to come again.
    repeats_until: Option<Pts>,
    last_asked: Option<Pts>,
}

impl PayloadQueue {
    /// For payloads that come in the order of their presentation.
    pub fn push(&mut self, payload: Payload) {
        self.insert(self.payloads.len(), payload);
    }

    /// For those that come in the order in which their pictures are coded.
    pub fn push_reordered(&mut self, payload: Payload) {
        /// No picture is shown more ticks before one that was coded earlier.
        const LONGEST_REORDERING: i64 = 90_000;
        let is_later = |own: &&Payload| (1..LONGEST_REORDERING).contains(&own.pts.since(payload.pts));
        let later = self.payloads.iter().rev().take_while(is_later).count();
        self.insert(self.payloads.len() - later, payload);
    }

    fn insert(&mut self, at: usize, payload: Payload) {
        if self.repeats_until.is_some_and(|until| (0..FAR).contains(&until.since(payload.pts))) {
            return;
        }
        self.repeats_until.take_if(|until| payload.pts.since(*until).abs() >= FAR);
        self.bytes += payload.bytes.len();
        self.payloads.insert(at, payload);
        while self.payloads.len() > MOST_PAYLOADS || self.bytes > MOST_BYTES {
            self.pop();
        }
    }

    fn pop(&mut self) -> Option<Payload> {
        self.payloads.pop_front().inspect(|payload| self.bytes -= payload.bytes.len())
    }

    fn retain(&mut self, is_kept: impl Fn(Pts) -> bool) {
        self.payloads.retain(|payload| is_kept(payload.pts));
        self.bytes = self.payloads.iter().map(|payload| payload.bytes.len()).sum();
    }

    /// The stream goes back, and some of what has come will come again. Payloads after `whole_until` have gaps between them.
    pub fn expect_repeats(&mut self, whole_until: Option<Pts>) {
        self.retain(|pts| whole_until.is_none_or(|until| pts.since(until) <= 0));
        self.repeats_until = self.payloads.back().map(|last| last.pts);
    }

    /// The next one, if it is shown by then.
    pub fn take_due(&mut self, now: Pts) -> Option<Payload> {
        if let Some(before) = self.last_asked.replace(now).filter(|before| now.since(*before) < 0) {
            // The clock has jumped back, and will not come to those that were waiting.
            self.retain(|pts| pts.since(before) <= 0);
            self.repeats_until = None;
        }
        while self.payloads.front()?.pts.since(now).abs() >= FAR {
            self.pop();
        }
        if self.payloads.front()?.pts.since(now) <= 0 { self.pop() } else { None }
    }
}
