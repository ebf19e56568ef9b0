//! Cuts a byte stream into frames: an access unit, or the two of a pair of fields (H.264 7.4.1.2.3 and 7.4.1.2.4).

use super::kind::NalKind;
use super::parameters::{LONGEST_SET, ParameterSets};
use super::slice::{LONGEST_OPENING, PictureIdentity, SliceOpening};
use crate::bits::BitReader;
use crate::nal::{find_start_code, unescape, with_zero_byte};

/// The picture that the last slice belonged to.
#[derive(Clone, Copy)]
struct Picture {
    /// None if its parameter sets have not come.
    identity: Option<PictureIdentity>,
    is_second_field: bool,
    has_first_macroblock: bool,
    /// A delimiter came after it.
    has_ended: bool,
}

impl Picture {
    fn awaits_second_field(&self) -> bool {
        !self.is_second_field && self.identity.is_some_and(|identity| identity.structure.is_field())
    }
}

#[derive(Default)]
pub struct Splitter {
    pending: Vec<u8>,
    scanned: usize,
    sets: ParameterSets,
    picture: Option<Picture>,
    /// The first header since the last slice. Only the next slice can tell whether it opens another frame.
    boundary: Option<usize>,
}

impl Splitter {
    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    pub fn pending(&self) -> &[u8] {
        &self.pending
    }

    /// The length of the first frame in `pending`, once the next one has begun.
    pub fn frame_length(&mut self) -> Option<usize> {
        loop {
            let Some(prefix) = find_start_code(&self.pending, self.scanned) else {
                self.scanned = self.scanned.max(self.pending.len().saturating_sub(2));
                return None;
            };
            self.scanned = prefix;
            let header = *self.pending.get(prefix + 3)?;
            let start = with_zero_byte(&self.pending, prefix);
            let kind = NalKind::of(header);
            let ends_frame = match kind {
                NalKind::Slice | NalKind::IdrSlice | NalKind::FirstPartition => {
                    let payload = payload(&self.pending[prefix + 4..], LONGEST_OPENING)?.to_vec();
                    self.take_slice(header, &payload)
                }
                NalKind::Sps | NalKind::Pps => {
                    self.sets.push(kind, payload(&self.pending[prefix + 4..], LONGEST_SET)?);
                    self.take_header(start);
                    false
                }
                NalKind::Sei | NalKind::LayerHeader => {
                    self.take_header(start);
                    false
                }
                NalKind::Delimiter => {
                    self.take_header(start);
                    self.picture = self.picture.map(|picture| Picture { has_ended: true, ..picture });
                    self.picture.is_some_and(|picture| !picture.awaits_second_field())
                }
                NalKind::LayerSlice => {
                    self.boundary = None;
                    false
                }
                _ => false,
            };
            if ends_frame {
                return Some(self.boundary.unwrap_or(start));
            }
            self.scanned = prefix + 4;
        }
    }

    /// The same, when no more bytes will come: the last unit is judged as if a start code followed it.
    pub fn frame_length_at_end(&mut self) -> Option<usize> {
        let length = self.pending.len();
        self.pending.extend_from_slice(&[0, 0, 1]);
        let found = self.frame_length();
        self.pending.truncate(length);
        found.filter(|&found| found < length)
    }

    /// Removes the first `length` bytes of `pending`, and starts afresh on the rest.
    pub fn take(&mut self, length: usize) -> Vec<u8> {
        self.scanned = 0;
        self.picture = None;
        self.boundary = None;
        let frame = self.pending[..length].to_vec();
        self.pending.drain(..length);
        frame
    }

    fn take_header(&mut self, start: usize) {
        if self.picture.is_some() {
            self.boundary.get_or_insert(start);
        }
    }

    /// Returns whether the slice belongs to another frame.
    fn take_slice(&mut self, header: u8, payload: &[u8]) -> bool {
        let opening = SliceOpening::read(header, &mut BitReader::new(&unescape(payload)), &mut self.sets).ok();
        let is_redundant = opening.as_ref().is_some_and(|opening| opening.is_redundant);
        let is_first = !is_redundant && payload.first().is_some_and(|byte| byte & 0x80 != 0);
        let identity = opening.map(|opening| opening.identity);
        let new = Picture { identity, is_second_field: false, has_first_macroblock: is_first, has_ended: false };
        self.picture = Some(match self.picture {
            None => new,
            Some(last) => {
                let both = identity.zip(last.identity);
                let differs = both.is_some_and(|(own, last)| own != last);
                if !(differs || last.has_ended || (is_first && last.has_first_macroblock)) {
                    Picture { has_first_macroblock: last.has_first_macroblock || is_first, ..last }
                } else if last.awaits_second_field() && both.is_some_and(|(own, last)| own.is_second_field_of(&last)) {
                    Picture { is_second_field: true, ..new }
                } else {
                    return true;
                }
            }
        });
        self.boundary = None;
        false
    }
}

/// The payload that `rest` begins with, once it has ended or `enough` of it is there.
fn payload(rest: &[u8], enough: usize) -> Option<&[u8]> {
    let window = &rest[..rest.len().min(enough)];
    match find_start_code(window, 0) {
        Some(end) => Some(&window[..end]),
        None => (window.len() == enough).then_some(window),
    }
}
