//! The packets that were sent lately, and which of them to send again first.

use super::class::Class;
use std::collections::{BTreeSet, VecDeque};

/// Reports may speak of packets this many seconds old, and no more than this many are kept.
const MEMORY: (f64, usize) = (12.0, 30_000);

pub struct Sent {
    pub at: f64,
    pub class: Class,
    /// Empty once it is too old to send again.
    pub payload: Vec<u8>,
    /// All that had been sent, with it.
    pub spent: u64,
    pub repeated_at: Option<f64>,
}

pub struct History {
    packets: VecDeque<Sent>,
    /// The number of the first one kept, and of the first that has its payload.
    first: u64,
    repeatable: u64,
    wanted: BTreeSet<(Class, u64)>,
    /// How long the receiver waits for a packet.
    buffer: f64,
    /// Packets that it has asked for, each counted once.
    pub asked: u64,
}

impl History {
    pub fn new(first: u64, buffer: f64) -> Self {
        Self { packets: VecDeque::new(), first, repeatable: first, wanted: BTreeSet::new(), buffer, asked: 0 }
    }

    pub fn next_number(&self) -> u64 {
        self.first + self.packets.len() as u64
    }

    pub fn push(&mut self, sent: Sent) {
        let now = sent.at;
        self.packets.push_back(sent);
        while let Some(old) =
            self.packets.get_mut((self.repeatable - self.first) as usize).filter(|old| now - old.at > self.buffer)
        {
            (old.payload, self.repeatable) = (Vec::new(), self.repeatable + 1);
        }
        while self.packets.len() > MEMORY.1 || self.packets.front().is_some_and(|oldest| now - oldest.at > MEMORY.0) {
            self.packets.pop_front();
            (self.first, self.repeatable) = (self.first + 1, self.repeatable.max(self.first + 1));
        }
    }

    /// The last packet with this sequence number, and its whole number.
    pub fn find(&self, sequence: u16) -> Option<(u64, &Sent)> {
        let last = self.next_number().checked_sub(1)?;
        let number = last.checked_sub((last as u16).wrapping_sub(sequence).into())?;
        Some((number, self.packets.get(number.checked_sub(self.first)? as usize)?))
    }

    /// The last packet that was sent by some time.
    pub fn by(&self, time: f64) -> Option<(u64, &Sent)> {
        let at = self.packets.partition_point(|sent| sent.at <= time).checked_sub(1)?;
        Some((self.first + at as u64, &self.packets[at]))
    }

    /// A repeat that may still be on its way is not sent again.
    pub fn ask(&mut self, now: f64, sequence: u16, rtt: f64) {
        let Some((number, sent)) = self.find(sequence).filter(|(number, _)| *number >= self.repeatable) else { return };
        let (class, repeated_at) = (sent.class, sent.repeated_at);
        if repeated_at.is_none_or(|at| now - at > (1.1 * rtt).max(0.02)) && self.wanted.insert((class, number)) {
            self.asked += u64::from(repeated_at.is_none());
        }
    }

    pub fn has_repeats(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// The most important packet that was asked for, and can still come in time.
    pub fn next_repeat(&mut self, now: f64, rtt: f64) -> Option<(u64, &Sent)> {
        loop {
            let (_, number) = self.wanted.pop_first()?;
            let at = number.checked_sub(self.first).map(|at| at as usize).filter(|_| number >= self.repeatable);
            if let Some(at) = at.filter(|&at| now - self.packets[at].at < self.buffer - rtt / 2.0) {
                self.packets[at].repeated_at = Some(now);
                return Some((number, &self.packets[at]));
            }
        }
    }
}
