//! Cuts a video byte stream into frames: the headers that lead to a frame picture or to a pair of fields, and its slices.

use super::*;

/// A start code is judged once this many of its bytes are there.
const LOOK_AHEAD: usize = 7;

#[derive(Clone, Copy, Default)]
enum Stage {
    /// Nothing but headers so far.
    #[default]
    Headers,
    /// The next header begins another frame.
    Whole,
    /// One field so far: `structure` says which.
    FirstField { structure: u8 },
    /// After a first field, a picture began at `at`. Its extension will tell whether it is the second.
    Undecided { at: usize, structure: u8 },
}

#[derive(Default)]
pub struct Splitter {
    pending: Vec<u8>,
    scanned: usize,
    stage: Stage,
    temporal_reference: [u8; 2],
}

impl Splitter {
    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    /// The bytes that no frame has taken yet.
    pub fn pending(&self) -> &[u8] {
        &self.pending
    }

    /// The length of the first frame in `pending`, once the next one has begun. Follow it with `take`.
    pub fn frame_length(&mut self) -> Option<usize> {
        loop {
            let Some(at) = find_start_code(&self.pending, self.scanned) else {
                self.scanned = self.scanned.max(self.pending.len().saturating_sub(2));
                return None;
            };
            self.scanned = at;
            let &[_, _, _, code, a, b, c] = self.pending[at..].first_chunk::<LOOK_AHEAD>()?;
            self.scanned = at + 4;
            let reference = [a, b & 0xC0];
            let is_coding = code == EXTENSION && a >> 4 == CODING_EXTENSION;
            self.stage = match (self.stage, code) {
                (Stage::Headers, PICTURE) => {
                    self.temporal_reference = reference;
                    Stage::Whole
                }
                (Stage::Headers, _) if SLICES.contains(&code) => Stage::Whole,
                (Stage::Whole, _) if is_coding && c & 3 != 3 => Stage::FirstField { structure: c & 3 },
                (Stage::FirstField { structure }, PICTURE) if reference == self.temporal_reference => {
                    Stage::Undecided { at, structure }
                }
                (Stage::Undecided { structure, .. }, _) if is_coding && (c & 3) + structure == 3 => Stage::Whole,
                (Stage::Undecided { at, .. }, _) => return Some(at),
                // The zero before a delimiter is its own (H.264 B.1.2).
                (Stage::Whole | Stage::FirstField { .. }, _) if is_foreign(&self.pending[at..]) => {
                    return Some(at - usize::from(self.pending[at - 1] == 0));
                }
                (Stage::Whole | Stage::FirstField { .. }, PICTURE | SEQUENCE | GROUP) => return Some(at),
                (stage, _) => stage,
            };
        }
    }

    /// Removes the first `length` bytes of `pending`, and starts afresh on the rest.
    pub fn take(&mut self, length: usize) -> Vec<u8> {
        self.scanned = 0;
        self.stage = Stage::Headers;
        let frame = self.pending[..length].to_vec();
        self.pending.drain(..length);
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picture(reference: u8, structure: u8) -> Vec<u8> {
        let header = [0, 0, 1, PICTURE, reference, 0x0F, 0xFF, 0xF8];
        let extension = [0, 0, 1, EXTENSION, 0x8F, 0xFF, 0xF0 | structure, 0x80, 0x80];
        [&header[..], &extension, &[0, 0, 1, 1, 0x55, 0x55, 0x55]].concat()
    }

    fn lengths(pictures: &[(u8, u8)], piece: usize) -> Vec<usize> {
        let bytes: Vec<u8> =
            pictures.iter().flat_map(|&(reference, structure)| picture(reference, structure)).collect();
        let mut splitter = Splitter::default();
        let mut found = Vec::new();
        for piece in bytes.chunks(piece) {
            splitter.push(piece);
            while let Some(length) = splitter.frame_length() {
                found.push(splitter.take(length).len() / picture(0, 3).len());
            }
        }
        found
    }

    #[test]
    fn fields_pair_up_however_the_bytes_arrive() {
        for piece in 1..40 {
            assert_eq!(lengths(&[(0, 3), (1, 1), (1, 2), (2, 2), (2, 1), (3, 3), (4, 3)], piece), [1, 2, 2, 1]);
        }
    }

    #[test]
    fn a_lone_field_does_not_take_the_next_frames_first() {
        assert_eq!(lengths(&[(0, 2), (1, 1), (1, 2), (2, 1), (2, 1), (2, 2), (3, 3)], 5), [1, 2, 1, 2]);
    }
}
