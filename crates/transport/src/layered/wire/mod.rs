//! The link's datagrams, as docs/layered-format.md has them.

mod label;
mod report;

pub use report::{Arrivals, Report};

use super::picture::{Fragment, Label, MeanError};
use bytes::{Buf, BufMut, Bytes, TryGetError};
use containers::{PACKET, Pts};
use label::LABEL_BYTES;

const VERSION: u8 = 1;
pub const LONGEST_DATAGRAM: usize = 1400;
/// Transport packets in a piece.
pub const PIECE_PACKETS: usize = 7;
/// In a picture.
pub const MOST_PIECES: usize = 8192;
/// Of either kind, in a block of parity.
pub const MOST_SHARDS: usize = 128;
/// In a report.
pub const MOST_MISSING: usize = 256;
/// Shards are a multiple of this long.
pub const SHARD_UNIT: usize = 64;

/// RTP version 2 with an extension, and MPEG-TS.
const RTP_START: [u8; 2] = [0x90, 33];
const EXTENSION: [u8; 2] = *b"AV";
/// The extension's length in 32-bit words, without a label.
const EXTENSION_WORDS: usize = 3;

/// What comes before a piece's body, and what that body has before its label.
const PIECE_HEADER_BYTES: usize = 22;
const BODY_HEADER_BYTES: usize = 6;
/// What comes before the bytes of the other kinds.
const PARITY_HEADER_BYTES: usize = 17;
const FRAGMENT_HEADER_BYTES: usize = 18;
const GREETING_BYTES: usize = 14;

/// The kinds of datagram on the layers' lane.
const PARITY: u8 = 1;
const FRAGMENT: u8 = 2;
const REPORT: u8 = 3;
const GREETING: u8 = 4;

/// Each goes to a port of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Plain RTP, to the URL's port.
    Base,
    /// Parity and fragments, and the reports that come back.
    Layers,
}

/// Why a datagram is not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Version,
    Malformed,
    Replayed,
    Oversized,
}

impl Refusal {
    pub const NAMES: [&str; 4] = ["version", "malformed", "replayed", "oversized"];
}

impl From<TryGetError> for Refusal {
    fn from(_: TryGetError) -> Self {
        Self::Malformed
    }
}

fn require(holds: bool) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::Malformed) }
}

/// The number that ends in these 32 bits, and is nearest to another.
pub fn nearest(to: i64, number: u32) -> i64 {
    to + i64::from(number.wrapping_sub(to as u32) as i32)
}

/// A datagram's worth of a picture's base.
#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub number: u32,
    /// The number of its picture's first piece, which also names the picture; and how many that has.
    pub first: u32,
    pub count: u16,
    /// The first has it.
    pub label: Option<Label>,
    pub packets: Bytes,
}

/// A Reed-Solomon parity shard.
#[derive(Clone, Debug, PartialEq)]
pub struct Shard {
    /// The pieces that its block covers.
    pub first: u32,
    pub pieces: u8,
    pub parities: u8,
    pub index: u8,
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Payload {
    Piece(Piece),
    Parity(Shard),
    Fragment {
        picture: u32,
        fragment: Fragment,
    },
    /// It keeps the session and its reports going, and shows the loss of the latest pieces.
    Greeting {
        next_piece: u32,
    },
}

/// What a sender sends.
#[derive(Clone, Debug, PartialEq)]
pub struct Datagram {
    pub session: u32,
    /// Counts all the datagrams of its path.
    pub sequence: u32,
    pub payload: Payload,
}

impl Piece {
    /// All but its number. This is what parity covers.
    pub fn write_body(&self, out: &mut Vec<u8>) {
        out.put_u32(self.first);
        out.put_u16(self.count);
        if let Some(label) = &self.label {
            label.write(out);
        }
        out.put_slice(&self.packets);
    }

    pub fn body_length(&self) -> usize {
        BODY_HEADER_BYTES + self.label_length() + self.packets.len()
    }

    fn label_length(&self) -> usize {
        if self.label.is_some() { LABEL_BYTES } else { 0 }
    }

    fn extension_words(&self) -> u16 {
        (EXTENSION_WORDS + self.label_length() / size_of::<u32>()) as u16
    }

    /// `sequence` is the low half of its number.
    pub fn read_body(sequence: u16, mut body: &[u8]) -> Result<Self, Refusal> {
        let first = body.try_get_u32()?;
        let count = body.try_get_u16()?;
        let index = sequence.wrapping_sub(first as u16);
        require(index < count && usize::from(count) <= MOST_PIECES)?;
        let label = (index == 0).then(|| Label::read(&mut body)).transpose()?;
        require(body.len().is_multiple_of(PACKET) && body.len() <= PIECE_PACKETS * PACKET)?;
        Ok(Self {
            number: first.wrapping_add(index.into()),
            first,
            count,
            label,
            packets: Bytes::copy_from_slice(body),
        })
    }
}

fn write_header(kind: u8, session: u32, sequence: u32, out: &mut Vec<u8>) {
    out.put_slice(&[VERSION, kind]);
    out.put_u32(session);
    out.put_u32(sequence);
}

fn read_version(bytes: &mut &[u8]) -> Result<(), Refusal> {
    if bytes.try_get_u8()? == VERSION { Ok(()) } else { Err(Refusal::Version) }
}

impl Payload {
    pub fn lane(&self) -> Lane {
        if matches!(self, Self::Piece(_)) { Lane::Base } else { Lane::Layers }
    }

    /// Of its datagram.
    pub fn length(&self) -> usize {
        match self {
            Self::Piece(piece) => PIECE_HEADER_BYTES + piece.body_length(),
            Self::Parity(shard) => PARITY_HEADER_BYTES + shard.bytes.len(),
            Self::Fragment { fragment, .. } => FRAGMENT_HEADER_BYTES + fragment.bytes.len(),
            Self::Greeting { .. } => GREETING_BYTES,
        }
    }

    pub fn write(&self, session: u32, sequence: u32, now: f64, out: &mut Vec<u8>) {
        match self {
            Self::Piece(piece) => {
                out.put_slice(&RTP_START);
                out.put_u16(piece.number as u16);
                out.put_u32((now * Pts::TICKS_PER_SECOND) as u64 as u32);
                out.put_u32(session);
                out.put_slice(&EXTENSION);
                out.put_u16(piece.extension_words());
                out.put_slice(&[VERSION, 0]);
                out.put_u32(sequence);
                piece.write_body(out);
            }
            Self::Parity(shard) => {
                write_header(PARITY, session, sequence, out);
                out.put_u32(shard.first);
                out.put_slice(&[shard.pieces, shard.parities, shard.index]);
                out.put_slice(&shard.bytes);
            }
            Self::Fragment { picture, fragment } => {
                write_header(FRAGMENT, session, sequence, out);
                out.put_u32(*picture);
                out.put_u16(fragment.index);
                out.put_slice(&[fragment.is_reference.into(), fragment.error.0]);
                out.put_slice(&fragment.bytes);
            }
            Self::Greeting { next_piece } => {
                write_header(GREETING, session, sequence, out);
                out.put_u32(*next_piece);
            }
        }
    }
}

impl Datagram {
    pub fn read(lane: Lane, bytes: &[u8]) -> Result<Self, Refusal> {
        match lane {
            _ if bytes.len() > LONGEST_DATAGRAM => Err(Refusal::Oversized),
            Lane::Base => Self::read_piece(bytes),
            Lane::Layers => Self::read_layer(bytes),
        }
    }

    fn read_piece(mut bytes: &[u8]) -> Result<Self, Refusal> {
        require(bytes.try_get_u16()?.to_be_bytes() == RTP_START)?;
        let low_number = bytes.try_get_u16()?;
        let _timestamp = bytes.try_get_u32()?;
        let session = bytes.try_get_u32()?;
        require(bytes.try_get_u16()?.to_be_bytes() == EXTENSION)?;
        let words = bytes.try_get_u16()?;
        read_version(&mut bytes)?;
        let _reserved = bytes.try_get_u8()?;
        let sequence = bytes.try_get_u32()?;
        let piece = Piece::read_body(low_number, bytes)?;
        require(words == piece.extension_words())?;
        Ok(Self { session, sequence, payload: Payload::Piece(piece) })
    }

    fn read_layer(mut bytes: &[u8]) -> Result<Self, Refusal> {
        read_version(&mut bytes)?;
        let kind = bytes.try_get_u8()?;
        let session = bytes.try_get_u32()?;
        let sequence = bytes.try_get_u32()?;
        let first = bytes.try_get_u32()?;
        let payload = match kind {
            PARITY => {
                let pieces = bytes.try_get_u8()?;
                let parities = bytes.try_get_u8()?;
                let index = bytes.try_get_u8()?;
                require(pieces > 0 && index < parities && usize::from(pieces.max(parities)) <= MOST_SHARDS)?;
                require(!bytes.is_empty() && bytes.len().is_multiple_of(SHARD_UNIT))?;
                Payload::Parity(Shard { first, pieces, parities, index, bytes: Bytes::copy_from_slice(bytes) })
            }
            FRAGMENT => {
                let index = bytes.try_get_u16()?;
                let is_reference = bytes.try_get_u8()? & 1 == 1;
                let error = MeanError(bytes.try_get_u8()?);
                require(usize::from(index) < Fragment::MOST && bytes.len() <= Fragment::LONGEST)?;
                let fragment = Fragment { index, is_reference, error, bytes: Bytes::copy_from_slice(bytes) };
                Payload::Fragment { picture: first, fragment }
            }
            GREETING if bytes.is_empty() => Payload::Greeting { next_piece: first },
            _ => return Err(Refusal::Malformed),
        };
        Ok(Self { session, sequence, payload })
    }
}
