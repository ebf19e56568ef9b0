//! A picture whose headers have been read: all that it takes to parse or rewrite its slices.

use super::syntax::{Parameters, SegmentHeader, SliceHeader, Sps, Tiles};
use crate::engine::{Continuation, Description, FrameId, Outline};
use crate::nal::{Edit, Recovery};
use std::ops::Range;
use std::sync::Arc;

/// A picture that the current one may predict from.
#[derive(Clone, Copy, Debug)]
pub struct Reference {
    /// For a missing picture, the nearest that is there, if any.
    pub id: Option<FrameId>,
    pub is_missing: bool,
    /// Its picture order count.
    pub order: i32,
    pub is_long_term: bool,
}

#[derive(Clone)]
pub struct CodedSlice {
    pub header: Arc<SliceHeader>,
    /// Its first CTB's number in coding order.
    pub first: usize,
    /// Each entry is a slot in the picture's `references`.
    pub lists: [Vec<u8>; 2],
    /// No entry is shown after the picture.
    pub looks_only_back: bool,
}

impl CodedSlice {
    /// The slot of the picture whose motion it takes over, if it takes any.
    pub fn collocated(&self) -> Option<usize> {
        let prediction = &self.header.prediction;
        let slot = self.lists[prediction.collocated_list].get(prediction.collocated_index)?;
        self.header.picture.has_temporal_prediction.then_some(usize::from(*slot))
    }
}

#[derive(Clone)]
pub struct CodedSegment {
    pub header: SegmentHeader,
    /// Its first CTB's number in coding order.
    pub first: usize,
    /// An index into the picture's slices.
    pub slice: usize,
    /// Its NAL unit in the frame's bytes, from the header on.
    pub body: Range<usize>,
}

#[derive(Clone)]
pub struct CodedPicture {
    pub parameters: Arc<Parameters>,
    /// Its picture order count.
    pub order: i32,
    pub references: Vec<Reference>,
    /// These two are in coding order, and there is at least one of each.
    pub slices: Vec<CodedSlice>,
    pub segments: Vec<CodedSegment>,
}

impl CodedPicture {
    #[inline(always)]
    pub fn sps(&self) -> &Sps {
        &self.parameters.sps
    }

    #[inline(always)]
    pub fn tiles(&self) -> &Tiles {
        &self.parameters.pps.tiles
    }

    /// The CTBs that a segment stands for: its own, and any lost ones up to the next segment.
    pub fn span(&self, segment: usize) -> Range<usize> {
        let start = if segment == 0 { 0 } else { self.segments[segment].first };
        start..self.segments.get(segment + 1).map_or(self.sps().ctbs(), |next| next.first)
    }
}

/// A key picture with the headers of a P picture.
#[derive(Clone)]
pub struct PredictedKey {
    /// It has the source's own `slice_pic_order_cnt_lsb`.
    pub picture: Arc<CodedPicture>,
    pub continuation: Continuation,
    /// What that needs added in order to follow on.
    pub order_shift: u32,
}

#[derive(Clone)]
pub struct AccessUnit {
    pub description: Description,
    pub outline: Outline,
    pub picture: Arc<CodedPicture>,
    /// What takes the filler out.
    pub trimmings: Vec<Edit>,
    /// What its picture hashes take. A recoded picture has none.
    pub hash_bytes: usize,
    /// The NAL units of segments that cannot be decoded, and so have no place in a recoded picture.
    pub damaged_segments: Vec<Range<usize>>,
    /// The frame that lost CTBs are copied from.
    pub concealment: Option<FrameId>,
    pub recovery: Recovery,
    /// No IRAP picture has come since the stream was joined, so a missing reference may lie before that.
    pub follows_no_key: bool,
    /// The stream refreshes by intra units, so its predictions keep clear of what a late joiner lacks.
    pub refreshes_gradually: bool,
    /// It begins a coded video sequence.
    pub starts_anew: bool,
    pub predicted_key: Option<PredictedKey>,
    /// That is its picture, in place of the source's.
    pub is_continuation: bool,
}
