//! What an engine is given to recode a frame, and what it gives back.

use super::effort::Effort;
use super::references::References;
use crate::picture::{Frame, FramePool, MotionField};
use std::ops::Range;

/// A reference frame, as the source's decoder or the viewer's holds it.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub frame: &'a Frame,
    /// The steps that it was recoded at. Empty if its bytes were the source's.
    pub steps: &'a [f32],
    /// The field that goes with `frame`, if the engine keeps any.
    pub motion: Option<&'a MotionField>,
}

/// In an open loop, no pixels are decoded: `pixels` is none and the references may be missing.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// The source's frame.
    pub bytes: &'a [u8],
    /// The source's frame, decoded. A non-reference frame may come without: the engine then decodes what it needs.
    pub pixels: Option<&'a Frame>,
    /// The source's DPB before this frame.
    pub source_references: &'a References<Reference<'a>>,
    /// The viewer's DPB before this frame.
    pub viewer_references: &'a References<Reference<'a>>,
    pub effort: Effort,
    /// Whether predictions may differ from the source's. In a stream that refreshes by intra slices they may not:
    /// its vectors keep clear of the areas that a decoder which joined late does not have yet.
    pub free_modes: bool,
    /// Reconstruct a non-reference frame too.
    pub always_reconstruct: bool,
    pub pool: &'a FramePool,
}

/// What to spend on a frame.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// For each macroblock of the frame, the ideal quantiser step under a flat matrix, in the units of MPEG-2's
    /// `quantiser_scale`. It sets the price of a bit too.
    pub steps: Vec<f32>,
    /// The root mean square error that no block should have, whatever its step.
    pub worst_error: Option<f32>,
    /// Code P and B pictures as repeats of the last reference.
    pub repeat: bool,
    /// The viewer has been sent so many bytes of the source's frame, so the new one is to begin with them. Only for an
    /// undamaged reference, whose own references the viewer holds untouched.
    pub sent_bytes: usize,
}

/// A frame's new bytes. All but its slices, and a few flags, are the source's.
#[derive(Default)]
pub struct Encoded {
    pub bytes: Vec<u8>,
    /// Where each rewritten part was, and where it is now, in order.
    pub replaced: Vec<(Range<usize>, Range<usize>)>,
    /// What the viewer will decode. A closed loop gives it for every reference frame.
    pub reconstruction: Option<Frame>,
    /// The motion that was written, if the engine keeps any.
    pub motion: Option<MotionField>,
    /// It is a P frame in place of a key frame.
    pub is_continuation: bool,
}

impl Encoded {
    /// Puts other bytes in place of some of its own, which lie within one rewritten part or between two.
    pub fn splice(&mut self, range: Range<usize>, bytes: &[u8]) {
        self.bytes.splice(range.clone(), bytes.iter().copied());
        let moved = |offset: usize| offset + bytes.len() - range.len();
        let after = self.replaced.partition_point(|(_, new)| new.start <= range.start);
        for (_, new) in &mut self.replaced[after..] {
            *new = moved(new.start.max(range.end))..moved(new.end.max(range.end));
        }
        let (old_end, new_end) = match after.checked_sub(1).map(|at| &mut self.replaced[at]) {
            Some((_, new)) if range.start < new.end => return new.end = moved(new.end.max(range.end)),
            Some((old, new)) => (old.end, new.end),
            None => (0, 0),
        };
        let old_start = old_end + range.start - new_end;
        self.replaced.insert(after, (old_start..old_start + range.len(), range.start..range.start + bytes.len()));
    }

    /// Puts more bytes in at this offset of the source's frame, or before any part that was rewritten.
    pub fn insert(&mut self, at: usize, bytes: &[u8]) {
        let at = self.replaced.first().map_or(at, |(old, _)| at.min(old.start)).min(self.bytes.len());
        self.bytes.splice(at..at, bytes.iter().copied());
        for (_, new) in &mut self.replaced {
            *new = new.start + bytes.len()..new.end + bytes.len();
        }
        self.replaced.insert(0, (at..at, at..at + bytes.len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_splice_keeps_track_of_where_the_sources_parts_are() {
        let mut frame = Encoded { bytes: b"abXXef".to_vec(), replaced: vec![(2..8, 2..4)], ..Encoded::default() };
        frame.splice(3..4, b"YY");
        frame.splice(0..1, b"");
        frame.splice(5..6, b"FF");
        assert_eq!(frame.bytes, b"bXYYeFF");
        assert_eq!(frame.replaced, [(0..1, 0..0), (2..8, 1..4), (9..10, 5..7)]);
    }
}
