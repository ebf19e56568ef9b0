//! Where each syntax element's contexts begin, and how a block's neighbours choose among them (H.265 9.3.4.2).

use crate::hevc::picture::{Ctb, Mode, Picture, Square};

pub const SAO_MERGE: usize = 0;
pub const SAO_TYPE: usize = 1;
const SPLIT_UNIT: usize = 2;
pub const LOSSLESS: usize = 5;
const SKIP: usize = 6;
pub const IS_INTRA: usize = 9;
pub const PARTITION: usize = 10;
pub const IS_PROBABLE_MODE: usize = 14;
pub const CHROMA_MODE: usize = 15;
pub const HAS_RESIDUAL: usize = 16;
pub const MERGE: usize = 17;
pub const MERGE_INDEX: usize = 18;
/// One for each depth of unit, which tell whether both lists are used, and one that tells which.
pub const BOTH_LISTS: usize = 19;
pub const WHICH_LIST: usize = 23;
pub const REFERENCE_INDEX: usize = 24;
pub const PREDICTOR: usize = 26;
pub const DIFFERENCE_OVER_0: usize = 27;
pub const DIFFERENCE_OVER_1: usize = 28;
const SPLIT_TRANSFORM: usize = 29;
const LUMA_CODED: usize = 32;
/// One for each depth of the transform tree.
pub const CHROMA_CODED: usize = 34;
/// For each bin of the prefix of `cu_qp_delta_abs`.
pub const QP_DELTA_PREFIX: [usize; 5] = [38, 39, 39, 39, 39];
/// For luma, and for chroma.
pub const TRANSFORM_SKIP: usize = 40;
pub const LAST_X: usize = 42;
pub const LAST_Y: usize = 60;
pub const GROUP_CODED: usize = 78;
pub const SIGNIFICANT: usize = 82;
pub const OVER_1: usize = 124;
pub const OVER_2: usize = 148;
pub const COUNT: usize = 154;

/// The contexts that depend on the blocks to the left of a node and above it.
#[derive(Clone, Copy)]
pub struct NodeContexts {
    pub split: usize,
    pub skip: usize,
}

impl NodeContexts {
    #[inline(always)]
    pub fn of(picture: &Picture, ctb: &Ctb, node: Square) -> Self {
        let x = i32::from(node.x);
        let y = i32::from(node.y);
        let mut contexts = Self { split: SPLIT_UNIT, skip: SKIP };
        for block in [picture.neighbour(ctb, x - 1, y), picture.neighbour(ctb, x, y - 1)].into_iter().flatten() {
            contexts.split += usize::from(block.log2_unit_size < node.log2_size);
            contexts.skip += usize::from(block.mode == Mode::Skip);
        }
        contexts
    }
}

#[inline(always)]
pub fn split_transform(log2_size: u8) -> usize {
    SPLIT_TRANSFORM + 5 - usize::from(log2_size)
}

#[inline(always)]
pub fn luma_coded(depth: u8) -> usize {
    LUMA_CODED + usize::from(depth == 0)
}
