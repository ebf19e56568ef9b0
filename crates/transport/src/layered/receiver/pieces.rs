//! Puts the base's pieces in order, and mends the gaps among them by parity and by asking.

use crate::layered::parity;
use crate::layered::wire::{MOST_MISSING, MOST_SHARDS, Piece, Shard, nearest};
use std::collections::BTreeMap;

/// No more pieces than this wait behind a gap, and no more blocks for their pieces.
const MOST_WAITING: i64 = 16_384;
const MOST_BLOCKS: usize = 256;
/// A gap may only be reordering for so many seconds.
const REORDERING_SECONDS: f64 = 0.005;
/// Parity is expected for so many seconds after the last shard.
const PARITY_MEMORY_SECONDS: f64 = 1.5;

pub struct PieceBuffer {
    /// With those just given out, which parity may yet need.
    held: BTreeMap<i64, Piece>,
    /// When each was first missed.
    missing: BTreeMap<i64, f64>,
    /// By their first piece.
    blocks: BTreeMap<i64, Vec<Shard>>,
    /// The next to give out, and the first of which nothing is known.
    next: i64,
    end: i64,
    /// When the last shard came, and the end of its block.
    shard_at: f64,
    covered: i64,
    /// Since they were last taken.
    pub lost: u64,
    pub repaired: u64,
}

impl PieceBuffer {
    pub fn new(first: u32) -> Self {
        Self {
            held: BTreeMap::new(),
            missing: BTreeMap::new(),
            blocks: BTreeMap::new(),
            next: first.into(),
            end: first.into(),
            shard_at: f64::MIN,
            covered: 0,
            lost: 0,
            repaired: 0,
        }
    }

    pub fn extend_number(&self, number: u32) -> i64 {
        nearest(self.next, number)
    }

    /// Whether a number can be of this stream as it goes on.
    pub fn is_near(&self, number: u32) -> bool {
        (self.extend_number(number) - self.next).abs() < MOST_WAITING
    }

    /// The last that is known to have been sent.
    pub fn latest(&self) -> u32 {
        (self.end - 1) as u32
    }

    /// All before this one have been given out, or given up.
    pub fn settled(&self) -> i64 {
        self.next
    }

    /// All before this one have been sent.
    pub fn expect(&mut self, now: f64, end: i64) {
        self.missing.extend((self.end..end).map(|number| (number, now)));
        self.end = self.end.max(end);
    }

    pub fn push(&mut self, now: f64, piece: Piece) {
        let number = self.extend_number(piece.number);
        self.expect(now, number + 1);
        let Some(since) = self.missing.remove(&number) else { return };
        self.repaired += u64::from(now - since > REORDERING_SECONDS);
        self.held.insert(number, piece);
        if let Some(first) = self.blocks.range(..=number).next_back().map(|(first, _)| *first) {
            self.recover(first);
        }
    }

    pub fn push_shard(&mut self, now: f64, shard: Shard) {
        let first = self.extend_number(shard.first);
        let end = first + i64::from(shard.pieces);
        self.expect(now, end);
        self.shard_at = now;
        self.covered = self.covered.max(end);
        if self.missing.range(first..end).next().is_none() {
            return;
        }
        let shards = self.blocks.entry(first).or_default();
        let fits = |other: &Shard| {
            let shape = |shard: &Shard| [shard.pieces.into(), shard.parities.into(), shard.bytes.len()];
            other.index != shard.index && shape(other) == shape(&shard)
        };
        if shards.iter().all(fits) {
            shards.push(shard);
        }
        self.recover(first);
        if self.blocks.len() > MOST_BLOCKS {
            self.blocks.pop_first();
        }
    }

    fn recover(&mut self, first: i64) {
        let Some(shards) = self.blocks.get(&first) else { return };
        let held: Vec<_> = (first..first + i64::from(shards[0].pieces)).map(|number| self.held.get(&number)).collect();
        let gaps = held.iter().filter(|piece| piece.is_none()).count();
        if gaps > shards.len() {
            return;
        }
        let restored = if gaps > 0 { parity::recover(&held, shards) } else { None };
        self.blocks.remove(&first);
        for piece in restored.into_iter().flatten() {
            let number = self.extend_number(piece.number);
            if self.missing.remove(&number).is_some() {
                self.held.insert(number, piece);
                self.repaired += 1;
            }
        }
    }

    /// The next piece, once those before it have come or have been waited for long enough.
    pub fn pop(&mut self, now: f64, buffer: f64) -> Option<(i64, Piece)> {
        while let Some(&since) = self.missing.get(&self.next) {
            if now - since < buffer && self.end - self.next < MOST_WAITING / 2 {
                return None;
            }
            self.missing.remove(&self.next);
            self.lost += 1;
            self.next += 1;
        }
        let piece = self.held.get(&self.next)?.clone();
        self.next += 1;
        while self.held.first_key_value().is_some_and(|(oldest, _)| *oldest < self.next - MOST_SHARDS as i64) {
            self.held.pop_first();
        }
        Some((self.next - 1, piece))
    }

    pub fn has_gaps(&self) -> bool {
        !self.missing.is_empty()
    }

    /// Those to ask for. Where parity comes, a piece is asked for only once that has failed.
    pub fn wanted(&self, now: f64) -> Vec<u32> {
        let end = if now - self.shard_at < PARITY_MEMORY_SECONDS { self.covered } else { self.end };
        let overdue = self.missing.range(..end).filter(|(_, since)| now - **since > REORDERING_SECONDS);
        overdue.take(MOST_MISSING).map(|(number, _)| *number as u32).collect()
    }
}
