//! Puts RTP packets back in order, drops their doubles, and waits a while for those that are missing.

use std::collections::{BTreeMap, VecDeque};

/// So many packets, or bytes, may wait behind a missing one.
const MOST_HELD: (usize, usize) = (16384, 32 << 20);
/// A packet further than this from the last is a stray, unless more like it follow.
const NEAR: i64 = 8192;
const STRAYS_TO_BELIEVE: usize = 4;
/// After so many seconds without a packet that was new, the sender is taken to have restarted.
const RESTART_SILENCE: f64 = 0.5;

pub struct Reorderer {
    /// How long a gap is waited for.
    pub patience: f64,
    ssrc: Option<u32>,
    /// Sequence numbers are extended, so that they do not wrap.
    next: i64,
    pub highest: i64,
    /// How often a stream has begun.
    pub starts: u64,
    advanced_at: f64,
    /// With the time at which each came.
    held: BTreeMap<i64, (f64, Vec<u8>)>,
    held_bytes: usize,
    /// Packets in a row that may be the start of a new stream, and its source.
    strays: (u32, Vec<(u16, Vec<u8>)>),
    /// What an earlier stream left behind.
    leftover: VecDeque<Vec<u8>>,
}

/// A packet whose turn has come.
pub struct Settled {
    pub payload: Vec<u8>,
    /// How many were given up before it.
    pub lost: u64,
}

impl Reorderer {
    pub fn new(patience: f64) -> Self {
        let (held, strays, leftover) = Default::default();
        Self {
            patience,
            ssrc: None,
            next: 0,
            highest: 0,
            starts: 0,
            advanced_at: 0.0,
            held,
            held_bytes: 0,
            strays,
            leftover,
        }
    }

    pub fn extend(&self, sequence: u16) -> i64 {
        self.highest + i64::from(sequence.wrapping_sub(self.highest as u16) as i16)
    }

    /// Returns the packet's number, if it was new.
    pub fn push(&mut self, now: f64, ssrc: u32, sequence: u16, payload: &[u8]) -> Option<i64> {
        if self.ssrc.is_none() {
            self.starts += 1;
            (self.ssrc, self.next, self.highest, self.advanced_at) =
                (Some(ssrc), sequence.into(), sequence.into(), now);
        }
        let number = self.extend(sequence);
        let is_stale = number < self.next && now - self.advanced_at > RESTART_SILENCE.max(self.patience);
        if self.ssrc == Some(ssrc) && (number - self.highest).abs() < NEAR && !is_stale {
            self.strays.1.clear();
            return self.insert(now, number, payload).then_some(number);
        }
        let follows = |(last, _): &(u16, _)| (sequence.wrapping_sub(*last) as i16).unsigned_abs() < 64;
        if self.strays.0 != ssrc || !self.strays.1.last().is_some_and(follows) {
            self.strays = (ssrc, Vec::new());
        }
        self.strays.1.push((sequence, payload.into()));
        if self.strays.1.len() == STRAYS_TO_BELIEVE {
            self.leftover.extend(std::mem::take(&mut self.held).into_values().map(|(_, payload)| payload));
            (self.ssrc, self.held_bytes) = (None, 0);
            std::mem::take(&mut self.strays.1)
                .into_iter()
                .for_each(|(sequence, payload)| _ = self.push(now, ssrc, sequence, &payload));
        }
        None
    }

    /// Returns whether the packet was new, and in time.
    pub fn insert(&mut self, now: f64, number: i64, payload: &[u8]) -> bool {
        let is_new = number >= self.next && !self.held.contains_key(&number);
        if is_new {
            // A gap has been waiting since the first packet after it came.
            let since = self.held.range(number..).next().map_or(now, |(_, (since, _))| *since);
            self.held.insert(number, (since, payload.into()));
            (self.highest, self.advanced_at, self.held_bytes) =
                (self.highest.max(number), now, self.held_bytes + payload.len());
        }
        is_new
    }

    /// The packets that are being waited for, each with the time since which it has been.
    pub fn missing(&self) -> impl Iterator<Item = (i64, f64)> {
        let mut next = self.next;
        self.held.iter().flat_map(move |(&number, &(since, _))| {
            (std::mem::replace(&mut next, number + 1)..number).map(move |gap| (gap, since))
        })
    }

    pub fn is_waiting(&self) -> bool {
        !self.held.is_empty()
    }

    /// The next packet, if it is in order or has waited long enough.
    pub fn pop(&mut self, now: f64) -> Option<Settled> {
        if let Some(payload) = self.leftover.pop_front() {
            return Some(Settled { payload, lost: 0 });
        }
        let is_full = self.held.len() > MOST_HELD.0 || self.held_bytes > MOST_HELD.1;
        let first = self.held.first_entry();
        let first =
            first.filter(|first| *first.key() == self.next || now - first.get().0 >= self.patience || is_full)?;
        let (number, (_, payload)) = first.remove_entry();
        let lost = (number - self.next) as u64;
        self.next = number + 1;
        self.held_bytes -= payload.len();
        Some(Settled { payload, lost })
    }

    /// Appends all such packets. Returns how many were given up.
    pub fn drain(&mut self, now: f64, out: &mut Vec<u8>) -> u64 {
        let mut lost = 0;
        while let Some(settled) = self.pop(now) {
            lost += settled.lost;
            out.extend(settled.payload);
        }
        lost
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds a packet every 10 ms, whose payload is the low byte of its number.
    fn received(packets: &[(u32, u16)]) -> (Vec<u8>, u64) {
        let (mut reorderer, mut out, mut lost) = (Reorderer::new(0.045), Vec::new(), 0);
        for (at, &(ssrc, sequence)) in (0..).zip(packets) {
            reorderer.push(0.01 * f64::from(at), ssrc, sequence, &[sequence as u8]);
            lost += reorderer.drain(0.01 * f64::from(at), &mut out);
        }
        (out, lost)
    }

    #[test]
    fn packets_come_out_once_and_in_order_across_the_wrap() {
        let packets = [65533, 65535, 65534, 65534, 1, 0, 65535, 2].map(|sequence| (7, sequence));
        assert_eq!(received(&packets), (vec![253, 254, 255, 0, 1, 2], 0));
    }

    #[test]
    fn a_gap_is_given_up_after_a_while() {
        assert_eq!(received(&[1, 4, 5, 6, 7, 8, 9, 2].map(|sequence| (7, sequence))), (vec![1, 4, 5, 6, 7, 8, 9], 2));
    }

    #[test]
    fn a_stray_is_ignored_and_a_new_sender_is_followed_without_loss() {
        let packets = [(7, 1), (8, 99), (7, 30000), (7, 2), (8, 50), (8, 51), (8, 52), (8, 53), (8, 54)];
        assert_eq!(received(&packets), (vec![1, 2, 50, 51, 52, 53, 54], 0));
    }
}
