//! Finds the frames at which decoding can start. Broadcasts seldom have IDR pictures, and mark others instead.

use crate::engine::{Description, OpenGop, Opening, Role};

/// After this many seconds without a marked I frame, any I frame will do.
const PATIENCE: f64 = 11.0;

#[derive(Default)]
pub struct Openings {
    since_marked: f64,
    gop: OpenGop,
}

impl Openings {
    /// `recovery_frames` is from the frame's recovery point message (H.264 D.2.8).
    pub fn next(&mut self, frame: &Description, recovery_frames: Option<u32>) -> Option<Opening> {
        let is_intra = frame.role() == Role::Intra;
        let is_marked = is_intra && (frame.closed || recovery_frames.is_some() || frame.has_parameters);
        self.since_marked = if is_marked { 0.0 } else { self.since_marked + frame.seconds };
        let opening = match recovery_frames {
            _ if frame.closed => Some(Opening::Closed),
            Some(0) if is_intra => Some(Opening::Open),
            _ if is_marked || (is_intra && self.since_marked > PATIENCE) => Some(Opening::Loose),
            frames => frames.map(|frames| Opening::Refresh { frames }),
        };
        self.gop.advance(frame, opening);
        opening
    }

    /// Of the last frame.
    pub fn is_leading(&self) -> bool {
        self.gop.is_leading()
    }
}
