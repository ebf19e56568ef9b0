//! Keeps a viewer's picture numbers running on where the source's begin anew, at a key frame that it got as a P frame.

use codecs::{Encoded, NumberShift, OutlinedFrame};
use containers::Content;

#[derive(Default)]
pub struct Renumbering(NumberShift);

impl Renumbering {
    /// For each frame that is sent. Returns what its numbers are to be shifted by.
    pub fn advance(&mut self, frame: &dyn OutlinedFrame, is_continuation: bool) -> NumberShift {
        frame.advance_shift(is_continuation, &mut self.0)
    }

    /// For frames that are sent before the next of the source's.
    pub fn shift(&self) -> NumberShift {
        self.0
    }
}

/// What to send in place of `content`, if that must change.
pub fn shifted(frame: &dyn OutlinedFrame, content: Content, shift: NumberShift) -> Option<Encoded> {
    let (bytes, replaced) = match content {
        _ if shift == NumberShift::default() => return None,
        Content::Dropped => return None,
        Content::Source(bytes) => (bytes, &[][..]),
        Content::New(bytes, replaced) => (bytes, replaced),
    };
    let mut shifted = Encoded { bytes: bytes.to_vec(), replaced: replaced.to_vec(), ..Encoded::default() };
    frame.apply_shift(shift, &mut shifted);
    Some(shifted)
}
