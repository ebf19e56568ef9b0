//! Cuts a byte stream into packets, and finds its way back after damage.

use super::format::{Format, Framing, pack_length};
use super::packet::{Packet, SYNC};

/// Bare video is cut anywhere, into pieces of this size.
const CHUNK_BYTES: usize = 16 << 10;
/// So many sync bytes in a row mark a packet.
const CONFIRMING_SYNCS: usize = 3;
/// In MPEG-2, up to its stuffing (H.222.0 2.5.3.3).
const PACK_HEADER_BYTES: usize = 14;

#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Transport(Packet<'a>),
    PackHeader,
    /// A program stream's packet, with its `stream_id`.
    Pes(u8),
    Video,
    /// Bytes that belong to no packet.
    Junk,
}

pub struct Scanner {
    format: Format,
    buffer: Vec<u8>,
    taken: usize,
    in_sync: bool,
}

impl Scanner {
    pub fn new(format: Format) -> Self {
        Self { format, buffer: Vec::new(), taken: 0, in_sync: false }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.taken);
        self.taken = 0;
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether just one packet is left, and it follows another. A live source need not wait for the next to confirm it.
    pub fn is_aligned(&self) -> bool {
        self.in_sync && self.buffer.len() - self.taken == super::PACKET && self.buffer[self.taken] == SYNC
    }

    /// The next piece and its bytes. `whole` says that what was pushed ends where a packet does, or the stream.
    pub fn next(&mut self, whole: bool) -> Option<(Piece<'_>, &[u8])> {
        let rest = Some(&self.buffer[self.taken..]).filter(|rest| !rest.is_empty())?;
        let found = match self.format {
            Format::Transport(framing) => transport(rest, framing, self.in_sync, whole),
            Format::Program => program(rest, whole),
            Format::Elementary => {
                (rest.len() >= CHUNK_BYTES || whole).then_some((Piece::Video, rest.len().min(CHUNK_BYTES)))
            }
        };
        let (piece, length) = found.or(whole.then_some((Piece::Junk, rest.len())))?;
        self.in_sync = !matches!(piece, Piece::Junk);
        self.taken += length;
        Some((piece, &rest[..length]))
    }
}

fn transport(rest: &[u8], framing: Framing, in_sync: bool, whole: bool) -> Option<(Piece<'_>, usize)> {
    let size = framing.size();
    let prefix = framing.prefix();
    let packet = Packet(rest.get(prefix..)?.first_chunk().filter(|_| rest.len() >= size)?);
    let sync_at = |at: usize| rest.get(at + prefix).map(|&byte| byte == SYNC);
    if in_sync && packet.0[0] == SYNC && sync_at(size).or(whole.then_some(true))? {
        return Some((Piece::Transport(packet), size));
    }
    if rest.len() < (CONFIRMING_SYNCS + 1) * size && !whole {
        return None;
    }
    // A packet that begins inside this one means that this was cut short.
    let confirmed =
        |&at: &usize| at + size <= rest.len() && (0..CONFIRMING_SYNCS).all(|n| sync_at(at + n * size) != Some(false));
    Some(match (0..size).find(confirmed) {
        Some(0) => (Piece::Transport(packet), size),
        None if in_sync && packet.0[0] == SYNC => (Piece::Transport(packet), size),
        found => (Piece::Junk, found.unwrap_or(size)),
    })
}

fn program(rest: &[u8], whole: bool) -> Option<(Piece<'_>, usize)> {
    let (piece, length) = match (rest.first_chunk::<6>()?, pack_length(rest)) {
        (_, Some(length)) => (Piece::PackHeader, length),
        ([0, 0, 1, 0xBA, ..], None) if rest.len() < PACK_HEADER_BYTES => return None,
        (&[0, 0, 1, id @ 0xBB..=0xFF, high, low], _) => {
            (Piece::Pes(id), 6 + usize::from(u16::from_be_bytes([high, low])))
        }
        _ => {
            let next = rest.windows(4).skip(1).position(|code| matches!(code, [0, 0, 1, 0xBA..=0xFF]));
            (Piece::Junk, next.map_or(rest.len() - 3, |at| at + 1))
        }
    };
    (length <= rest.len() || whole).then_some((piece, length.min(rest.len())))
}
