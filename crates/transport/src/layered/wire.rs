//! The link's datagrams, as docs/layered-format.md has them.

use super::picture::{Content, Derivation, Fragment, FrameLabel, Gear, Label, MeanError};
use bytes::{Buf, BufMut, Bytes, TryGetError};
use codecs::Scan;
use containers::{Coding, PACKET, Pid};

pub const VERSION: u8 = 1;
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
const LABEL_LENGTH: usize = 16;
const TICKS_PER_SECOND: f64 = 9000.0;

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
pub enum Cargo {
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
    pub cargo: Cargo,
}

/// What a receiver sends back by each path.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub session: u32,
    /// The highest sequence number that came, and the seconds since.
    pub highest: u32,
    pub held: f64,
    pub arrivals: Arrivals,
    /// It needs a key picture that begins after this piece.
    pub broken_at: Option<u32>,
    /// The highest base rate that the links after it can take.
    pub ceiling: Option<f64>,
    /// One of those is silent.
    pub feeds_player: bool,
    pub missing: Vec<u32>,
}

/// Which of a path's latest datagrams came, by how far before the highest they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrivals([u128; 2]);

impl Arrivals {
    pub const SPAN: i64 = 256;
    pub const ALL: Self = Self([u128::MAX; 2]);

    /// The distance is within the span.
    pub fn has(&self, distance: i64) -> bool {
        self.0[distance as usize / 128] >> (distance % 128) & 1 == 1
    }

    pub fn set(&mut self, distance: i64) {
        self.0[distance as usize / 128] |= 1 << (distance % 128);
    }

    /// The highest has risen by so many.
    pub fn advance(&mut self, rise: i64) {
        for _ in 0..rise.min(Self::SPAN) {
            self.0 = [self.0[0] << 1, self.0[1] << 1 | self.0[0] >> 127];
        }
    }
}

impl Label {
    fn write(&self, out: &mut Vec<u8>) {
        let frame = self.frame();
        let derivation = frame.and_then(|frame| frame.derivation);
        let flags = [
            self.is_damaged,
            self.is_key(),
            frame.is_some_and(|frame| frame.gear == Gear::Lower),
            frame.is_some_and(|frame| frame.reference == Gear::Lower),
            derivation.is_some(),
            derivation.is_some_and(|derivation| derivation.reference == Gear::Lower),
            frame.is_some_and(|frame| frame.is_fresh),
            frame.is_some_and(|frame| frame.is_interlaced),
        ];
        out.put_u16(self.number);
        out.put_u8(match self.content {
            Content::Untouched => 0,
            Content::NoFrame => 1,
            Content::Frame(_) => 2,
        });
        out.put_u8(flags.iter().rev().fold(0, |all, &flag| all << 1 | u8::from(flag)));
        out.put_u8(derivation.map_or(0, |derivation| derivation.qp));
        out.put_u8(frame.map_or(0, |frame| frame.scan as u8));
        out.put_u8(frame.map_or(0, |frame| frame.error.0));
        out.put_u8(self.coding.0);
        out.put_u16(self.pid.0);
        out.put_u16((self.seconds * TICKS_PER_SECOND).round() as u16);
        out.put_u32(self.base_rate as u32);
    }

    fn read(bytes: &mut &[u8]) -> Result<Self, Refusal> {
        let number = bytes.try_get_u16()?;
        let [content, flags, qp, scan, error, coding] = *bytes.first_chunk().ok_or(Refusal::Malformed)?;
        bytes.advance(6);
        let flag = |bit: u8| flags >> bit & 1 == 1;
        let gear = |bit: u8| if flag(bit) { Gear::Lower } else { Gear::Upper };
        let scans = [Scan::Progressive, Scan::TopFirst, Scan::BottomFirst];
        let frame = FrameLabel {
            is_key: flag(1),
            gear: gear(2),
            reference: gear(3),
            derivation: flag(4).then_some(Derivation { qp, reference: gear(5) }),
            is_fresh: flag(6),
            is_interlaced: flag(7),
            scan: *scans.get(usize::from(scan)).ok_or(Refusal::Malformed)?,
            error: MeanError(error),
        };
        let contents = [Content::Untouched, Content::NoFrame, Content::Frame(frame)];
        let content = *contents.get(usize::from(content)).ok_or(Refusal::Malformed)?;
        let pid = Pid(bytes.try_get_u16()?);
        require(qp <= 51 && pid.0 <= Pid::NULL.0)?;
        let seconds = f64::from(bytes.try_get_u16()?) / TICKS_PER_SECOND;
        let base_rate = bytes.try_get_u32()?.into();
        Ok(Self { number, content, is_damaged: flag(0), pid, coding: Coding(coding), seconds, base_rate })
    }
}

impl Piece {
    /// All but its number. This is what parity covers.
    pub fn write_body(&self, out: &mut Vec<u8>) {
        out.put_u32(self.first);
        out.put_u16(self.count);
        self.label.iter().for_each(|label| label.write(out));
        out.put_slice(&self.packets);
    }

    pub fn body_length(&self) -> usize {
        6 + self.label.map_or(0, |_| LABEL_LENGTH) + self.packets.len()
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

impl Cargo {
    pub fn lane(&self) -> Lane {
        if matches!(self, Self::Piece(_)) { Lane::Base } else { Lane::Layers }
    }

    /// Of its datagram.
    pub fn length(&self) -> usize {
        match self {
            Self::Piece(piece) => 22 + piece.body_length(),
            Self::Parity(shard) => 17 + shard.bytes.len(),
            Self::Fragment { fragment, .. } => 18 + fragment.bytes.len(),
            Self::Greeting { .. } => 14,
        }
    }

    pub fn write(&self, session: u32, sequence: u32, now: f64, out: &mut Vec<u8>) {
        match self {
            Self::Piece(piece) => {
                out.put_slice(&RTP_START);
                out.put_u16(piece.number as u16);
                out.put_u32((now * 90_000.0) as u64 as u32);
                out.put_u32(session);
                out.put_slice(&EXTENSION);
                out.put_u16(if piece.label.is_some() { 7 } else { 3 });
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
        require(words == if piece.label.is_some() { 7 } else { 3 })?;
        Ok(Self { session, sequence, cargo: Cargo::Piece(piece) })
    }

    fn read_layer(mut bytes: &[u8]) -> Result<Self, Refusal> {
        read_version(&mut bytes)?;
        let kind = bytes.try_get_u8()?;
        let session = bytes.try_get_u32()?;
        let sequence = bytes.try_get_u32()?;
        let first = bytes.try_get_u32()?;
        let cargo = match kind {
            PARITY => {
                let pieces = bytes.try_get_u8()?;
                let parities = bytes.try_get_u8()?;
                let index = bytes.try_get_u8()?;
                require(pieces > 0 && index < parities && usize::from(pieces.max(parities)) <= MOST_SHARDS)?;
                require(!bytes.is_empty() && bytes.len().is_multiple_of(SHARD_UNIT))?;
                Cargo::Parity(Shard { first, pieces, parities, index, bytes: Bytes::copy_from_slice(bytes) })
            }
            FRAGMENT => {
                let index = bytes.try_get_u16()?;
                let is_reference = bytes.try_get_u8()? & 1 == 1;
                let error = MeanError(bytes.try_get_u8()?);
                require(usize::from(index) < Fragment::MOST && bytes.len() <= Fragment::LONGEST)?;
                let fragment = Fragment { index, is_reference, error, bytes: Bytes::copy_from_slice(bytes) };
                Cargo::Fragment { picture: first, fragment }
            }
            GREETING if bytes.is_empty() => Cargo::Greeting { next_piece: first },
            _ => return Err(Refusal::Malformed),
        };
        Ok(Self { session, sequence, cargo })
    }
}

impl Report {
    pub fn write(&self) -> Vec<u8> {
        let mut out = Vec::new();
        write_header(REPORT, self.session, self.highest, &mut out);
        out.put_u32((self.held * 1e6) as u32);
        out.put_u128(self.arrivals.0[1]);
        out.put_u128(self.arrivals.0[0]);
        out.put_u8(u8::from(self.broken_at.is_some()) | u8::from(self.feeds_player) << 1);
        out.put_u32(self.broken_at.unwrap_or(0));
        out.put_u32(self.ceiling.map_or(0, |rate| rate.max(1.0) as u32));
        self.missing.iter().take(MOST_MISSING).for_each(|&number| out.put_u32(number));
        out
    }

    pub fn read(mut bytes: &[u8]) -> Result<Self, Refusal> {
        if bytes.len() > LONGEST_DATAGRAM {
            return Err(Refusal::Oversized);
        }
        read_version(&mut bytes)?;
        require(bytes.try_get_u8()? == REPORT)?;
        let session = bytes.try_get_u32()?;
        let highest = bytes.try_get_u32()?;
        let held = f64::from(bytes.try_get_u32()?) / 1e6;
        let earlier = bytes.try_get_u128()?;
        let arrivals = Arrivals([bytes.try_get_u128()?, earlier]);
        let flags = bytes.try_get_u8()?;
        let wants_key = flags & 1 != 0;
        let feeds_player = flags & 2 != 0;
        let broken_at = Some(bytes.try_get_u32()?).filter(|_| wants_key);
        let ceiling = Some(f64::from(bytes.try_get_u32()?)).filter(|&rate| rate > 0.0);
        let (numbers, rest) = bytes.as_chunks();
        require(rest.is_empty() && numbers.len() <= MOST_MISSING)?;
        let missing = numbers.iter().map(|&number| u32::from_be_bytes(number)).collect();
        Ok(Self { session, highest, held, arrivals, broken_at, ceiling, feeds_player, missing })
    }
}
