//! Changes to a frame's bytes, which remember where its parts went.

use crate::engine::Encoded;
use std::ops::Range;

/// Other bytes for a part of a frame.
#[derive(Clone, Debug)]
pub struct Edit {
    pub range: Range<usize>,
    pub bytes: Vec<u8>,
}

impl Edit {
    pub fn removal(range: Range<usize>) -> Self {
        Self { range, bytes: Vec::new() }
    }

    /// The edits must not overlap.
    pub fn apply(mut edits: Vec<Self>, bytes: &[u8]) -> Encoded {
        edits.sort_by_key(|edit| edit.range.start);
        let mut encoded = Encoded::default();
        let mut copied = 0;
        for edit in edits {
            encoded.bytes.extend_from_slice(&bytes[copied..edit.range.start]);
            copied = edit.range.end;
            encoded.replaced.push((edit.range, encoded.bytes.len()..encoded.bytes.len() + edit.bytes.len()));
            encoded.bytes.extend_from_slice(&edit.bytes);
        }
        encoded.bytes.extend_from_slice(&bytes[copied..]);
        encoded
    }
}
