//! Mends the base: by parity over blocks of pieces, and by repeats.

use super::loss::Loss;
use crate::layered::parity;
use crate::layered::wire::{MOST_SHARDS, Piece, Shard};
use std::collections::{BTreeSet, VecDeque};

/// A block and its parity are sent within this share of the receiver's buffer, and within so many seconds.
const BUFFER_SHARE: f64 = 0.85;
const LONGEST_SPAN_SECONDS: f64 = 0.6;
const SHORTEST_SPAN_SECONDS: f64 = 0.02;
pub const MOST_BLOCK_PIECES: usize = 100;
/// A repeat may still be on its way for so many round trips, and this margin.
const REPEAT_RTTS: f64 = 1.1;
const REPEAT_MARGIN_SECONDS: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parity {
    Off,
    /// As the loss calls for, unless repeats can do the job.
    Measured,
    /// So many shards for each piece.
    Fixed(f64),
}

/// The seconds that a block may take.
pub fn block_span(buffer: f64) -> f64 {
    (BUFFER_SHARE * buffer).clamp(SHORTEST_SPAN_SECONDS, LONGEST_SPAN_SECONDS)
}

/// What decides a block's parity.
#[derive(Clone, Copy)]
pub struct ParityPolicy {
    pub parity: Parity,
    pub loss: Loss,
    pub span: f64,
}

impl ParityPolicy {
    pub fn parities(&self, pieces: usize) -> usize {
        match self.parity {
            Parity::Off => 0,
            Parity::Measured => self.loss.parities(pieces, self.span),
            Parity::Fixed(share) => ((share * pieces as f64).ceil() as usize).min(MOST_SHARDS),
        }
    }
}

/// The pieces that have been sent, and have no parity yet.
#[derive(Default)]
pub struct Block {
    pieces: Vec<Piece>,
    began: f64,
    parities: usize,
}

impl Block {
    pub fn push(&mut self, now: f64, piece: &Piece, parity_policy: ParityPolicy) {
        if self.pieces.is_empty() {
            self.began = now;
        }
        self.pieces.push(piece.clone());
        self.parities = parity_policy.parities(self.pieces.len());
    }

    pub fn is_open(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// Its parity, once that could not be sent in time if it waited for another datagram.
    pub fn close_if_due(&mut self, now: f64, span: f64, datagram_seconds: f64) -> Vec<Shard> {
        let ends = now + (self.parities + 1) as f64 * datagram_seconds;
        if ends < self.began + span && self.pieces.len() < MOST_BLOCK_PIECES {
            return Vec::new();
        }
        let pieces = std::mem::take(&mut self.pieces);
        parity::protect(&pieces, self.parities).unwrap_or_default()
    }
}

struct KeptPiece {
    piece: Piece,
    sent_at: f64,
    repeated_at: Option<f64>,
}

/// The pieces that the receiver may still be waiting for.
#[derive(Default)]
pub struct Repeats {
    kept: VecDeque<KeptPiece>,
    wanted: BTreeSet<u32>,
}

impl Repeats {
    pub fn push(&mut self, now: f64, piece: &Piece, buffer: f64) {
        self.kept.push_back(KeptPiece { piece: piece.clone(), sent_at: now, repeated_at: None });
        while self.kept.pop_front_if(|kept| now - kept.sent_at > buffer).is_some() {}
    }

    fn find(&mut self, number: u32) -> Option<&mut KeptPiece> {
        let first = self.kept.front()?.piece.number;
        self.kept.get_mut(number.wrapping_sub(first) as usize)
    }

    /// A repeat that may still be on its way is not sent again.
    pub fn ask(&mut self, now: f64, number: u32, rtt: f64) {
        let pause = REPEAT_RTTS * rtt + REPEAT_MARGIN_SECONDS;
        if self.find(number).is_some_and(|kept| kept.repeated_at.is_none_or(|at| now - at > pause)) {
            self.wanted.insert(number);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    /// The oldest that was asked for, and can still come in time.
    pub fn next(&mut self, now: f64, buffer: f64) -> Option<Piece> {
        loop {
            let number = self.wanted.pop_first()?;
            if let Some(kept) = self.find(number).filter(|kept| now - kept.sent_at < buffer) {
                kept.repeated_at = Some(now);
                return Some(kept.piece.clone());
            }
        }
    }
}
