//! What the slices of a picture are given, and what they make between them.

use super::steps::Step;
use super::tuning::Tuning;
use crate::h264::coded::Place;
use crate::h264::decode::Deblocker;
use crate::h264::entropy::Contexts;
use crate::h264::macroblock::Macroblocks;
use crate::h264::parse::ParsedPicture;
use crate::picture::Frame;

pub struct PictureJob<'a> {
    pub source: &'a ParsedPicture,
    pub tuning: &'a Tuning,
    /// For each macroblock of the frame.
    pub steps: &'a [f32],
    /// The squared error past which an 8x8 block of luma counts as ruined.
    pub worst_error: f32,
    /// For each macroblock of the picture, whether it is intra or borders on one that is. Only a disposable one has it.
    pub near_intra: &'a [bool],
    /// Nothing predicts from it, so errors that it takes over from its references are not worth looking at.
    pub is_disposable: bool,
    /// Skip every macroblock that can be.
    pub repeats: bool,
    pub free_modes: bool,
}

impl PictureJob<'_> {
    #[inline(always)]
    pub fn frame_address(&self, place: Place) -> usize {
        let layout = self.source.coded().layout;
        layout.frame_row(place.row) * layout.columns + place.column
    }

    #[inline(always)]
    pub fn step(&self, place: Place) -> Step {
        Step(self.steps[self.frame_address(place)])
    }
}

/// The picture that we are making.
pub struct Output<'a> {
    pub frame: &'a mut Frame,
    pub macroblocks: Macroblocks,
    pub contexts: Contexts,
    /// See `FrameMotion`.
    pub grades: &'a mut [u8],
    /// None if only the macroblocks near intra ones are rebuilt.
    pub deblocker: Option<Deblocker<'a>>,
}
