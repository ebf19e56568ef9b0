//! Reed-Solomon parity over a block of pieces. Any of its shards, as many as it has pieces, give all of those.

use super::wire::{Piece, SHARD_UNIT, Shard};
use bytes::BufMut;

/// A piece's length and body, filled up with zeros. None if it does not fit.
fn padded(piece: &Piece, length: usize) -> Option<Vec<u8>> {
    let mut shard = Vec::with_capacity(length);
    shard.put_u16(piece.body_length() as u16);
    piece.write_body(&mut shard);
    shard.resize(shard.len().max(length), 0);
    (shard.len() == length).then_some(shard)
}

/// The pieces' numbers follow each other.
pub fn protect(pieces: &[Piece], parities: usize) -> Option<Vec<Shard>> {
    let length = (size_of::<u16>() + pieces.iter().map(Piece::body_length).max()?).next_multiple_of(SHARD_UNIT);
    let originals = pieces.iter().filter_map(|piece| padded(piece, length));
    let shards = reed_solomon_simd::encode(pieces.len(), parities, originals).ok()?;
    let shard = |(index, bytes): (usize, Vec<u8>)| Shard {
        first: pieces[0].number,
        pieces: pieces.len() as u8,
        parities: parities as u8,
        index: index as u8,
        bytes: bytes.into(),
    };
    Some(shards.into_iter().enumerate().map(shard).collect())
}

/// The pieces that are missing from the shards' block. `held` has a place for each piece.
pub fn recover(held: &[Option<&Piece>], shards: &[Shard]) -> Option<Vec<Piece>> {
    let block = shards.first()?;
    let originals = held.iter().enumerate().filter_map(|(at, piece)| Some((at, padded((*piece)?, block.bytes.len())?)));
    let parities = shards.iter().map(|shard| (usize::from(shard.index), &shard.bytes));
    let restored = reed_solomon_simd::decode(held.len(), block.parities.into(), originals, parities).ok()?;
    let piece = |(at, shard): (usize, Vec<u8>)| {
        let number = block.first.wrapping_add(at as u32);
        let (length, rest) = shard.split_first_chunk()?;
        let piece = Piece::read_body(number as u16, rest.get(..u16::from_be_bytes(*length).into())?).ok()?;
        (piece.number == number).then_some(piece)
    };
    restored.into_iter().map(piece).collect()
}
