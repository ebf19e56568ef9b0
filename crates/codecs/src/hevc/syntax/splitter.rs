//! Cuts a byte stream into access units (H.265 7.4.2.4.4).

use super::nal_header::{NalHeader, NalKind};
use crate::nal::{find_start_code, with_zero_byte};

#[derive(Default)]
pub struct Splitter {
    pub pending: Vec<u8>,
    scanned: usize,
    has_slice: bool,
    /// The first header since the last slice. Only the next slice can tell whether it opens another picture.
    boundary: Option<usize>,
}

impl Splitter {
    /// The length of the first access unit in `pending`, once the next one has begun.
    pub fn frame_length(&mut self) -> Option<usize> {
        loop {
            let Some(prefix) = find_start_code(&self.pending, self.scanned) else {
                self.scanned = self.scanned.max(self.pending.len().saturating_sub(2));
                return None;
            };
            self.scanned = prefix;
            let unit = self.pending.get(prefix + 3..prefix + 6)?;
            let header = NalHeader::read(unit)?;
            let start = with_zero_byte(&self.pending, prefix);
            let is_first_slice = header.layer == 0 && unit[2] & 0x80 != 0;
            match header.kind() {
                NalKind::Slice if self.has_slice && is_first_slice => return Some(self.boundary.unwrap_or(start)),
                NalKind::Delimiter if self.has_slice => return Some(self.boundary.unwrap_or(start)),
                NalKind::Slice => {
                    self.has_slice = true;
                    self.boundary = None;
                }
                NalKind::Set(_) | NalKind::PrefixSei | NalKind::Prefix if self.has_slice => {
                    self.boundary.get_or_insert(start);
                }
                _ => {}
            }
            self.scanned = prefix + 4;
        }
    }

    /// Removes the first `length` bytes of `pending`, and starts afresh on the rest.
    pub fn take(&mut self, length: usize) -> Vec<u8> {
        self.scanned = 0;
        self.has_slice = false;
        self.boundary = None;
        self.pending.drain(..length).collect()
    }
}
