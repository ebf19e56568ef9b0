//! A unit's transform tree (H.265 7.3.8.8, 7.3.8.10 and 7.3.8.14).

use super::residual;
use super::sink::{CabacSink, Sink};
use crate::hevc::entropy::context;
use crate::hevc::entropy::residual::BlockKind;
use crate::hevc::picture::{Mode, Picture, Unit};
use crate::hevc::transform_tree::{Split, TreeLimits};

#[inline(always)]
pub fn write_tree(sink: &mut CabacSink, picture: &Picture, unit: &Unit, awaits_qp_delta: &mut bool) {
    let limits = TreeLimits::of(picture.sps(), unit);
    let tools = picture.coded.parameters.pps.residual;
    let transforms = picture.transforms_of(unit);
    let mut levels = picture.levels_of(unit);
    // `cbf_cb` and `cbf_cr` of the node in hand and those above it, by depth and one.
    let mut chroma_coded = [[true; 2]; 7];
    for (index, transform) in transforms.iter().enumerate() {
        let square = transform.square;
        // The nodes that begin with it, from the largest down.
        let log2_largest = ((square.x | square.y).trailing_zeros() as u8).min(unit.square.log2_size);
        for log2_size in (square.log2_size..=log2_largest).rev() {
            let depth = unit.square.log2_size - log2_size;
            if limits.split(log2_size, depth) == Split::Free {
                sink.flag(context::split_transform(log2_size), log2_size > square.log2_size);
            }
            let node = square.enclosing(log2_size);
            let leaves = transforms[index..].iter().take_while(|leaf| node.contains(leaf.square));
            let mut chroma = chroma_coded[usize::from(depth)];
            for (component, is_coded) in (1..).zip(&mut chroma).filter(|(_, is_coded)| **is_coded && log2_size > 2) {
                *is_coded = leaves.clone().any(|leaf| leaf.level_counts[component] > 0);
                sink.flag(context::CHROMA_CODED + usize::from(depth), *is_coded);
            }
            chroma_coded[usize::from(depth) + 1] = chroma;
        }

        let depth = unit.square.log2_size - square.log2_size;
        let has_chroma = chroma_coded[usize::from(depth) + 1] != [false; 2];
        let has_luma = transform.level_counts[0] > 0;
        if unit.mode == Mode::Intra || depth > 0 || has_chroma {
            sink.flag(context::luma_coded(depth), has_luma);
        }
        if *awaits_qp_delta && (has_luma || has_chroma) {
            write_qp_delta(sink, unit.qp_delta.into());
            *awaits_qp_delta = false;
        }
        for (component, own) in
            transform.take_levels(&mut levels).into_iter().enumerate().filter(|(_, own)| !own.is_empty())
        {
            let kind = BlockKind::of(transform, component);
            if tools.has_transform_skip && !unit.is_lossless && kind.log2_size == 2 {
                sink.flag(context::TRANSFORM_SKIP + usize::from(!kind.is_luma), transform.skips_transform[component]);
            }
            residual::write(sink, kind, tools.hides_signs && !unit.is_lossless, own);
        }
    }
}

#[inline(always)]
pub fn write_qp_delta(sink: &mut impl Sink, delta: i32) {
    let longest = context::QP_DELTA_PREFIX.len();
    let magnitude = delta.unsigned_abs();
    sink.unary(magnitude as usize, &context::QP_DELTA_PREFIX, longest);
    if let Some(rest) = magnitude.checked_sub(longest as u32) {
        sink.exp_golomb(rest, 0);
    }
    if delta != 0 {
        sink.bits((delta < 0).into(), 1);
    }
}
