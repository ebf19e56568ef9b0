//! A node of a CTB's coding quadtree: what is known of it, and what its units come to.

use super::ctb::Checkpoint;
use super::draft::RateDistortion;
use crate::hevc::entropy::context::NodeContexts;
use crate::hevc::picture::{Block, Picture, Square};

/// What the units of a node have come to.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub total: RateDistortion,
    /// Of all but the transform trees.
    pub mode_bits: f32,
    /// Of their luma, as for a prediction.
    pub promise: f32,
    /// In cells.
    pub intra_area: u32,
}

impl Outcome {
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self {
            total: self.total.plus(other.total),
            mode_bits: self.mode_bits + other.mode_bits,
            promise: self.promise + other.promise,
            intra_area: self.intra_area + other.intra_area,
        }
    }

    #[inline(always)]
    pub fn plus_mode_bits(self, bits: f32) -> Self {
        Self { total: self.total.plus_bits(bits), mode_bits: self.mode_bits + bits, ..self }
    }
}

/// What is known of a node before its decisions.
#[derive(Clone, Copy)]
pub struct Node {
    pub square: Square,
    pub contexts: NodeContexts,
    /// Just before its first unit.
    pub start: Checkpoint,
    pub qp: i8,
    pub qp_bits: f32,
    pub coarsening: f32,
    pub is_quiet: bool,
}

/// Borrows only the fields of a coder that a `Site` has, so that the others can change beside it.
macro_rules! site {
    ($coder:ident, $node:expr) => {
        $crate::hevc::encode::site::Site {
            job: $coder.job,
            node: $node.square,
            contexts: $node.contexts,
            picture: &$coder.picture,
            ctb: &$coder.ctb,
            slice: $coder.slice,
            collocated: $coder.collocated,
            models: $coder.writer.models(),
            aim: $coder.original.planes(),
            worths: &$coder.worths,
            qp: $node.qp,
            qp_bits: $node.qp_bits,
            coarsening: $node.coarsening,
            is_quiet: $node.is_quiet,
        }
    };
}

pub(super) use site;

/// The block in the middle of each quarter of a square.
#[inline(always)]
pub fn quarter_blocks(picture: &Picture, square: Square) -> [&Block; 4] {
    let inset = square.size() / 4;
    [0, 1, 2, 3]
        .map(|index| square.quarter(index))
        .map(|own| picture.block_at(i32::from(own.x) + inset, i32::from(own.y) + inset))
}
