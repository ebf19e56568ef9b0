//! Tells when a decoder that joined a stream has pictures that are right.

use crate::engine::{Description, Kind};

/// How far the stream has come from the point at which it was joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// A frame is right if all that it predicts from is.
    Pending,
    /// It is shown before the first I frame, so its lists lack pictures that nothing tells of.
    Leading,
    /// Whatever was missing at the start has been refreshed.
    Complete,
}

/// By this I frame, a stream whose pictures reach back past I frames has washed out what it lacked.
const INTRA_FRAMES_TO_RECOVER: u32 = 3;

/// Follows a stream from where it was joined to where its pictures are right.
#[derive(Default)]
pub struct RecoveryTracker {
    intra_frames: u32,
    /// When the first of those is shown, unless it is an IDR frame.
    first_intra: Option<i64>,
    /// Reference frames until a gradual refresh has gone round.
    refresh_left: Option<u32>,
    refreshes_gradually: bool,
}

impl RecoveryTracker {
    /// The stream refreshes by intra blocks, and has had no I frame since it said so.
    pub fn refreshes_gradually(&self) -> bool {
        self.refreshes_gradually
    }

    /// `recovery_frames` is from the frame's recovery point message.
    pub fn next(&mut self, frame: &Description, recovery_frames: Option<u32>) -> Recovery {
        if frame.kind == Kind::I {
            if self.intra_frames == 0 && !frame.closed {
                self.first_intra = Some(frame.display_order);
            }
            self.intra_frames = self.intra_frames.saturating_add(1);
            self.refreshes_gradually = false;
        } else if let Some(frames) = recovery_frames {
            self.refresh_left.get_or_insert(frames);
            self.refreshes_gradually = true;
        }
        let recovery = if self.refresh_left == Some(0) || self.intra_frames >= INTRA_FRAMES_TO_RECOVER {
            Recovery::Complete
        } else if self.first_intra.is_some_and(|first| frame.display_order < first) {
            Recovery::Leading
        } else {
            Recovery::Pending
        };
        self.refresh_left = self.refresh_left.map(|left| left.saturating_sub(frame.is_reference.into()));
        recovery
    }
}
