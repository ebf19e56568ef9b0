//! What the decisions on one node of a CTB's quadtree look at.

use super::cells::Worths;
use super::tuning::Tuning;
use crate::hevc::coded::CodedSlice;
use crate::hevc::decode::{Planes, Quantisers};
use crate::hevc::derive::MotionContext;
use crate::hevc::entropy::Models;
use crate::hevc::entropy::context::NodeContexts;
use crate::hevc::picture::{Ctb, Motion, Picture, Square, Unit};

/// What holds for all of a picture.
pub struct PictureJob<'a> {
    pub source: &'a Picture,
    pub tuning: &'a Tuning,
    /// For each macroblock.
    pub steps: &'a [f32],
    /// The squared error that no cell should have.
    pub worst_error: f32,
    /// A bit for each slot of the picture's references that may be predicted from.
    pub usable_slots: u32,
    /// Nothing predicts from it.
    pub is_disposable: bool,
    pub repeats: bool,
    pub free_modes: bool,
}

impl PictureJob<'_> {
    #[inline(always)]
    pub fn allows(&self, motion: &Motion) -> bool {
        let is_usable = |list: usize| !motion.uses(list) || self.usable_slots >> (motion.slots[list] % 32) & 1 == 1;
        !motion.is_none() && is_usable(0) && is_usable(1)
    }

    /// The source's unit at a square's first sample.
    #[inline(always)]
    pub fn source_unit(&self, square: Square) -> &Unit {
        &self.source.units[self.source.block_at(square.x.into(), square.y.into()).unit as usize]
    }

    /// Those that overlap a square.
    #[inline(always)]
    pub fn source_units(&self, square: Square) -> impl Iterator<Item = &Unit> + Clone {
        let first = self.source.block_at(square.x.into(), square.y.into()).unit as usize;
        let overlaps = move |unit: &&Unit| square.contains(unit.square) || unit.square.contains(square);
        self.source.units[first..].iter().take_while(overlaps)
    }

    /// Whether the source has more than one transform in this square.
    #[inline(always)]
    pub fn source_divides(&self, square: Square) -> bool {
        let unit = self.source_unit(square);
        let is_smaller = |own: Square| own.log2_size < square.log2_size && square.contains(own);
        is_smaller(unit.square) || self.source.transforms_of(unit).iter().any(|transform| is_smaller(transform.square))
    }
}

pub struct Site<'a, S> {
    pub job: &'a PictureJob<'a>,
    pub node: Square,
    pub contexts: NodeContexts,
    /// Ours, so far.
    pub picture: &'a Picture,
    pub ctb: &'a Ctb,
    pub slice: &'a CodedSlice,
    pub collocated: Option<&'a Picture>,
    pub models: &'a Models,
    /// The source's samples, which are there for the node.
    pub aim: Planes<'a, S>,
    pub worths: &'a Worths,
    /// What a unit with levels gets, and the bits that it takes to say so.
    pub qp: i8,
    pub qp_bits: f32,
    pub coarsening: f32,
    /// The source has no levels here, and the references are as good as the step asks.
    pub is_quiet: bool,
}

impl<'a, S> Site<'a, S> {
    #[inline(always)]
    pub fn motion_context(&self) -> MotionContext<'a> {
        MotionContext { picture: self.picture, ctb: self.ctb, slice: self.slice, collocated: self.collocated }
    }

    #[inline(always)]
    pub fn quantisers(&self, is_intra: bool) -> Quantisers<'a> {
        Quantisers::new(&self.slice.header, self.qp, is_intra)
    }
}
