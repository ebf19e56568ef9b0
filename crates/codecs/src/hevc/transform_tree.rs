//! Where a unit's transform tree may split, and where it must (H.265 7.3.8.8 and 7.4.9.8).

use super::picture::{Mode, Partition, Unit};
use super::syntax::Sps;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    Forced,
    /// A flag says.
    Free,
    Barred,
}

#[derive(Clone, Copy)]
pub struct TreeLimits {
    log2_least: u8,
    log2_largest: u8,
    greatest_depth: u8,
    splits_root: bool,
}

impl TreeLimits {
    #[inline(always)]
    pub fn of(sps: &Sps, unit: &Unit) -> Self {
        let is_divided = unit.partition != Partition::Whole;
        let is_intra = unit.mode == Mode::Intra;
        Self {
            log2_least: sps.log2_least_transform,
            log2_largest: sps.log2_largest_transform,
            greatest_depth: match is_intra {
                true => sps.intra_transform_depth + u8::from(is_divided),
                false => sps.inter_transform_depth,
            },
            splits_root: is_divided && (is_intra || sps.inter_transform_depth == 0),
        }
    }

    #[inline(always)]
    pub fn split(self, log2_size: u8, depth: u8) -> Split {
        if log2_size > self.log2_largest || (depth == 0 && self.splits_root) {
            Split::Forced
        } else if log2_size > self.log2_least && depth < self.greatest_depth {
            Split::Free
        } else {
            Split::Barred
        }
    }
}
