//! Puts RTP packets back in order, drops their duplicates, and waits a while for those that are missing.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// So many packets, or bytes, may wait behind a missing one.
const MOST_HELD_PACKETS: usize = 16384;
const MOST_HELD_BYTES: usize = 32 << 20;
/// A packet further than this from the last is a stray.
const NEAR_PACKETS: i64 = 8192;
/// So many strays in a row, each this near to the one before, are a new stream.
const STRAYS_TO_BELIEVE: usize = 4;
const NEAR_STRAY_PACKETS: u16 = 64;
/// After this long without a packet that was new, the sender is taken to have restarted.
const RESTART_SILENCE_SECONDS: f64 = 0.5;
/// So many numbers that other packets have taken are kept in mind.
const MOST_EXCUSED: usize = 256;

struct HeldPacket {
    /// When the first packet at or after its place came.
    since: f64,
    payload: Vec<u8>,
}

struct Stray {
    ssrc: u32,
    sequence: u16,
    payload: Vec<u8>,
}

/// A packet that is being waited for.
pub(super) struct Gap {
    pub number: i64,
    pub since: f64,
}

/// A packet whose turn has come.
pub struct Settled {
    pub payload: Vec<u8>,
    /// How many were given up before it.
    pub lost: u64,
}

#[derive(Default)]
pub struct Reorderer {
    /// How long a gap is waited for.
    pub(super) timeout_seconds: f64,
    ssrc: Option<u32>,
    /// Sequence numbers are extended, so that they do not wrap.
    next: i64,
    pub(super) highest: i64,
    /// How often a stream has begun.
    pub(super) starts: u64,
    advanced_at: f64,
    held: BTreeMap<i64, HeldPacket>,
    held_bytes: usize,
    /// Packets in a row that may be the start of a new stream.
    strays: Vec<Stray>,
    /// What an earlier stream left behind.
    leftover: VecDeque<Vec<u8>>,
    /// Numbers that are not waited for, since packets of another kind had them.
    excused: BTreeSet<i64>,
    /// Such a number has come again on one of the stream's own, so they excuse nothing.
    shares_numbers: bool,
}

impl Reorderer {
    pub fn new(timeout_seconds: f64) -> Self {
        Self { timeout_seconds, ..Self::default() }
    }

    pub(super) fn extend(&self, sequence: u16) -> i64 {
        self.highest + i64::from(sequence.wrapping_sub(self.highest as u16) as i16)
    }

    /// Returns the packet's number, if it was new.
    pub fn push(&mut self, now: f64, ssrc: u32, sequence: u16, payload: &[u8]) -> Option<i64> {
        if self.ssrc.is_none() {
            self.starts += 1;
            self.ssrc = Some(ssrc);
            self.next = sequence.into();
            self.highest = sequence.into();
            self.advanced_at = now;
        }
        let number = self.extend(sequence);
        let is_silent = now - self.advanced_at > RESTART_SILENCE_SECONDS.max(self.timeout_seconds);
        let is_stale = number < self.next && is_silent;
        if self.ssrc != Some(ssrc) || (number - self.highest).abs() >= NEAR_PACKETS || is_stale {
            self.push_stray(now, Stray { ssrc, sequence, payload: payload.into() });
            return None;
        }
        self.strays.clear();
        if self.excused.contains(&number) {
            self.shares_numbers = true;
            self.excused.clear();
        }
        let is_new = self.insert(now, number, payload);
        is_new.then_some(number)
    }

    /// Notes a packet that is not of the stream, such as a camera's private one. Some senders give it a number of its own,
    /// which then is no gap. Others give it the number of the stream's next packet, which then is no duplicate.
    pub fn excuse(&mut self, sequence: u16) {
        let number = self.extend(sequence);
        let is_open = (self.next..self.highest + NEAR_PACKETS).contains(&number) && !self.held.contains_key(&number);
        if is_open && !self.shares_numbers {
            self.excused.insert(number);
        }
        if self.excused.len() > MOST_EXCUSED {
            self.excused.pop_last();
        }
    }

    fn push_stray(&mut self, now: f64, stray: Stray) {
        let follows = self.strays.last().is_some_and(|last| {
            let distance = (stray.sequence.wrapping_sub(last.sequence) as i16).unsigned_abs();
            last.ssrc == stray.ssrc && distance < NEAR_STRAY_PACKETS
        });
        if !follows {
            self.strays.clear();
        }
        self.strays.push(stray);
        if self.strays.len() == STRAYS_TO_BELIEVE {
            self.restart_from_strays(now);
        }
    }

    fn restart_from_strays(&mut self, now: f64) {
        let held = std::mem::take(&mut self.held);
        self.leftover.extend(held.into_values().map(|packet| packet.payload));
        self.held_bytes = 0;
        self.ssrc = None;
        self.excused.clear();
        for stray in std::mem::take(&mut self.strays) {
            self.push(now, stray.ssrc, stray.sequence, &stray.payload);
        }
    }

    /// Returns whether the packet was new, and in time.
    pub(super) fn insert(&mut self, now: f64, number: i64, payload: &[u8]) -> bool {
        if number < self.next || self.held.contains_key(&number) {
            return false;
        }
        // A gap has been waiting since the first packet after it came.
        let since = self.held.range(number..).next().map_or(now, |(_, later)| later.since);
        self.held.insert(number, HeldPacket { since, payload: payload.into() });
        self.held_bytes += payload.len();
        self.highest = self.highest.max(number);
        self.advanced_at = now;
        true
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = Gap> {
        let mut next = self.next;
        self.held.iter().flat_map(move |(&held_number, held)| {
            let missing = next..held_number;
            next = held_number + 1;
            missing.map(|number| Gap { number, since: held.since })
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
        let is_full = self.held.len() > MOST_HELD_PACKETS || self.held_bytes > MOST_HELD_BYTES;
        let first = self.held.first_entry()?;
        let number = *first.key();
        let lost = (number - self.next) as u64 - self.excused.range(self.next..number).count() as u64;
        let is_due = lost == 0 || now - first.get().since >= self.timeout_seconds || is_full;
        if !is_due {
            return None;
        }
        let payload = first.remove().payload;
        self.next = number + 1;
        self.excused.retain(|&excused| excused > number);
        self.held_bytes -= payload.len();
        Some(Settled { payload, lost })
    }

    /// Appends all such packets. Returns how many were given up.
    pub(super) fn drain(&mut self, now: f64, out: &mut Vec<u8>) -> u64 {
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
        let mut reorderer = Reorderer::new(0.045);
        let mut out = Vec::new();
        let mut lost = 0;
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
