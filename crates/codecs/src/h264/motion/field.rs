//! The motion that is kept with a reference frame, for the direct modes of later ones.

use crate::h264::coded::CodedPicture;
use crate::h264::macroblock::Macroblocks;
use std::sync::Arc;

pub struct PictureMotion {
    /// It says what the reference indices mean.
    pub coded: Arc<CodedPicture>,
    pub macroblocks: Macroblocks,
}

#[derive(Clone)]
pub struct FrameMotion {
    pub pictures: Vec<Arc<PictureMotion>>,
    /// It stems from pictures before the stream's start, so each decoder has its own idea of it.
    pub is_unrecovered: bool,
    /// If we coded it, the grade of the step at which each macroblock's errors were last weighed. The source's has none.
    pub grades: Vec<u8>,
}
