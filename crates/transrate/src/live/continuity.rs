//! What a viewer's decoder knows apart from pictures, and what it must be told when it has missed some.

use crate::stages::{Renumbering, shifted};
use codecs::{Encoded, NumberShift, OutlinedFrame, Sets};
use containers::Content;
use std::sync::Arc;

#[derive(Default)]
pub struct Continuity {
    /// The parameter sets that it has.
    sets: Option<Sets>,
    last_reference: Option<Arc<dyn OutlinedFrame>>,
    /// It has missed references since that one, so its numbering is behind.
    has_gap: bool,
    renumbering: Renumbering,
}

/// What goes with a frame.
#[derive(Default)]
pub struct Repairs {
    /// Frames to send before it.
    pub bridge: Option<Vec<u8>>,
    /// What to send in its place.
    pub frame: Option<Encoded>,
    /// What the numbers of that, or else of the frame itself, are yet to be shifted by.
    pub shift: NumberShift,
}

impl Continuity {
    /// Notes that any frames may have been missed.
    pub fn interrupt(&mut self) {
        self.has_gap = true;
    }

    /// Whether a stand-in would follow on from the viewer's last reference.
    pub fn is_whole(&self) -> bool {
        !self.has_gap && self.last_reference.is_some()
    }

    /// Notes what is to be sent of a frame.
    pub fn advance(&mut self, frame: &Arc<dyn OutlinedFrame>, content: Content, is_continuation: bool) -> Repairs {
        let outline = frame.outline();
        let parameters = &outline.parameters;
        let (bytes, replaced) = match content {
            Content::Source(bytes) => (bytes, &[][..]),
            Content::New(bytes, replaced) => (bytes, replaced),
            Content::Dropped => {
                self.has_gap |= outline.is_reference && !outline.is_leading;
                return Repairs::default();
            }
        };
        let follows_gap = std::mem::take(&mut self.has_gap);
        let is_in_step = !follows_gap && self.sets.as_ref().is_some_and(|sets| sets.is(&parameters.before));
        let has_sets = parameters.is_complete || is_in_step;
        let mut repairs = Repairs::default();
        if follows_gap || !has_sets {
            let mut mended = Encoded { bytes: bytes.to_vec(), replaced: replaced.to_vec(), ..Encoded::default() };
            if follows_gap {
                frame.mark_gap(&mut mended.bytes);
                repairs.bridge = self.last_reference.as_ref().and_then(|last| frame.bridge_from(&**last));
            }
            if !has_sets {
                mended.insert(parameters.room_at, &parameters.in_force.bytes());
            }
            repairs.frame = Some(mended).filter(|mended| mended.bytes != bytes);
        }
        self.sets = Some(parameters.after.clone());
        if let Some(bridge) = &mut repairs.bridge
            && let Some(new) = shifted(&**frame, Content::Source(bridge), self.renumbering.shift())
        {
            *bridge = new.bytes;
        }
        repairs.shift = self.renumbering.advance(&**frame, is_continuation);
        if outline.is_reference {
            self.last_reference = Some(frame.clone());
        }
        repairs
    }
}
