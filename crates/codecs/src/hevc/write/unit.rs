//! A CTB's coding quadtree, its coding units and their prediction (H.265 7.3.8.4 to 7.3.8.7, and 7.3.8.9).

use super::sink::{CabacSink, Sink};
use super::transform::write_tree;
use crate::bits::BitWriter;
use crate::engine::Kind;
use crate::hevc::coded::CodedSlice;
use crate::hevc::derive::{Part, chroma_mode_code, probable_modes};
use crate::hevc::entropy::context::{self, NodeContexts};
use crate::hevc::picture::{Ctb, Mode, Motion, MotionSyntax, Partition, Picture, Unit, Vector};
use crate::hevc::syntax::{SliceHeader, Sps};

#[inline(always)]
pub fn write_quadtree(sink: &mut CabacSink, picture: &Picture, ctb: &Ctb) {
    let sps = picture.sps();
    let log2_group = picture.coded.parameters.pps.residual.log2_group;
    let mut awaits_qp_delta = false;
    for unit in picture.units_of(ctb) {
        // The nodes that begin with it, from the largest down.
        let log2_largest = ((unit.square.x | unit.square.y).trailing_zeros() as u8).min(sps.log2_ctb);
        awaits_qp_delta |= log2_group.is_some_and(|log2_group| log2_largest >= log2_group);
        for log2_size in (unit.square.log2_size..=log2_largest).rev() {
            let node = unit.square.enclosing(log2_size);
            let contexts = NodeContexts::of(picture, ctb, node);
            if log2_size > sps.log2_least_unit && node.fits(sps.size) {
                sink.flag(contexts.split, node != unit.square);
            }
            if node == unit.square {
                write_unit(sink, picture, ctb, unit, contexts, &mut awaits_qp_delta);
            }
        }
    }
}

#[inline(always)]
fn write_unit(
    sink: &mut CabacSink,
    picture: &Picture,
    ctb: &Ctb,
    unit: &Unit,
    contexts: NodeContexts,
    awaits_qp_delta: &mut bool,
) {
    let slice = picture.slice_of(ctb);
    let blocks = picture.blocks_of(unit);
    write_mode(sink, &slice.header, unit, contexts);
    match unit.mode {
        Mode::Pcm => return write_pcm(sink, picture, unit),
        Mode::Intra => {
            if unit.partition == Partition::Whole && picture.sps().allows_pcm(unit.square.log2_size) {
                sink.encoder.go_on(sink.bytes);
            }
            let mut modes = [0; 4];
            let mut probable = [[0; 3]; 4];
            for (index, block) in blocks.iter().enumerate() {
                let area = unit.partition.part(unit.square, index);
                modes[index] = block.intra_mode;
                probable[index] = probable_modes(picture, ctb, area.x, area.y);
            }
            write_luma_modes(sink, &modes[..blocks.len()], &probable);
            write_chroma_mode(sink, unit.chroma_mode, modes[0]);
        }
        Mode::Skip | Mode::Inter | Mode::Lost => {
            for (index, block) in blocks.iter().enumerate() {
                let part = Part { unit: unit.square, partition: unit.partition, index };
                write_motion(sink, slice, part, unit.mode, &block.motion, block.syntax);
            }
            let is_implied = unit.partition == Partition::Whole && matches!(blocks[0].syntax, MotionSyntax::Merged(_));
            if !is_implied {
                sink.flag(context::HAS_RESIDUAL, unit.transform_count > 0);
            }
        }
    }
    if unit.transform_count > 0 {
        write_tree(sink, picture, unit, awaits_qp_delta);
    }
}

/// From `cu_transquant_bypass_flag` to `part_mode`.
#[inline(always)]
pub fn write_mode(sink: &mut impl Sink, slice: &SliceHeader, unit: &Unit, contexts: NodeContexts) {
    if slice.parameters.pps.has_lossless_units {
        sink.flag(context::LOSSLESS, unit.is_lossless);
    }
    if slice.kind() != Kind::I {
        sink.flag(contexts.skip, unit.mode == Mode::Skip);
        if unit.mode == Mode::Skip {
            return;
        }
        sink.flag(context::IS_INTRA, unit.mode.is_intra());
    }
    write_partition(sink, &slice.parameters.sps, unit);
}

#[inline(always)]
fn write_partition(sink: &mut impl Sink, sps: &Sps, unit: &Unit) {
    let is_least = unit.square.log2_size == sps.log2_least_unit;
    if is_least || !unit.mode.is_intra() {
        sink.flag(context::PARTITION, unit.partition == Partition::Whole);
    }
    if unit.mode.is_intra() || unit.partition == Partition::Whole {
        return;
    }
    let has_rows = matches!(unit.partition, Partition::Rows(_));
    sink.flag(context::PARTITION + 1, has_rows);
    if is_least && !has_rows && unit.square.log2_size > 3 {
        sink.flag(context::PARTITION + 2, unit.partition != Partition::Quarters);
    }
    if let Partition::Rows(first) | Partition::Columns(first) = unit.partition
        && !is_least
        && sps.has_asymmetric_partitions
    {
        sink.flag(context::PARTITION + 3, first == 2);
        if first != 2 {
            sink.bits((first == 3).into(), 1);
        }
    }
}

/// Each block of a unit has a mode, and three that are probable.
#[inline(always)]
pub fn write_luma_modes(sink: &mut impl Sink, modes: &[u8], probable: &[[u8; 3]]) {
    let place = |mode: u8, probable: &[u8; 3]| probable.iter().position(|&own| own == mode);
    for (&mode, probable) in modes.iter().zip(probable) {
        sink.flag(context::IS_PROBABLE_MODE, place(mode, probable).is_some());
    }
    for (&mode, probable) in modes.iter().zip(probable) {
        match place(mode, probable) {
            Some(index) => sink.unary(index, &[], 2),
            None => sink.bits(u32::from(mode) - probable.iter().filter(|&&own| own < mode).count() as u32, 5),
        }
    }
}

#[inline(always)]
pub fn write_chroma_mode(sink: &mut impl Sink, mode: u8, luma_mode: u8) {
    let code = chroma_mode_code(mode, luma_mode);
    sink.flag(context::CHROMA_MODE, code.is_some());
    if let Some(code) = code {
        sink.bits(code as u32, 2);
    }
}

/// `prediction_unit`, for a block of a unit in this mode.
#[inline(always)]
pub fn write_motion(
    sink: &mut impl Sink,
    slice: &CodedSlice,
    part: Part,
    mode: Mode,
    motion: &Motion,
    syntax: MotionSyntax,
) {
    let header = &slice.header;
    if mode != Mode::Skip {
        sink.flag(context::MERGE, matches!(syntax, MotionSyntax::Merged(_)));
    }
    match syntax {
        MotionSyntax::Merged(index) => {
            sink.unary(index.into(), &[context::MERGE_INDEX], header.prediction.merge_candidates - 1)
        }
        MotionSyntax::Explicit { predictors, differences } => {
            if header.kind() == Kind::B && part.allows_both_lists() {
                let depth = header.parameters.sps.log2_ctb - part.unit.log2_size;
                sink.flag(context::BOTH_LISTS + usize::from(depth), motion.uses_both());
            }
            if header.kind() == Kind::B && !motion.uses_both() {
                sink.flag(context::WHICH_LIST, motion.uses(1));
            }
            for list in motion.lists() {
                let contexts = [context::REFERENCE_INDEX, context::REFERENCE_INDEX + 1];
                sink.unary(motion.indices[list].into(), &contexts, slice.lists[list].len() - 1);
                if !(header.prediction.has_no_second_difference && list == 1 && motion.uses(0)) {
                    write_difference(sink, differences[list]);
                }
                sink.flag(context::PREDICTOR, predictors[list] == 1);
            }
        }
    }
}

#[inline(always)]
fn write_difference(sink: &mut impl Sink, difference: Vector) {
    let components = [difference.x, difference.y];
    for component in components {
        sink.flag(context::DIFFERENCE_OVER_0, component != 0);
    }
    for component in components.into_iter().filter(|&component| component != 0) {
        sink.flag(context::DIFFERENCE_OVER_1, component.unsigned_abs() > 1);
    }
    for component in components.into_iter().filter(|&component| component != 0) {
        if let Some(rest) = component.unsigned_abs().checked_sub(2) {
            sink.exp_golomb(rest.into(), 1);
        }
        sink.bits((component < 0).into(), 1);
    }
}

/// From `pcm_flag` on.
fn write_pcm(sink: &mut CabacSink, picture: &Picture, unit: &Unit) {
    let Some(pcm) = picture.sps().pcm else { return };
    sink.encoder.terminate(sink.bytes);
    let mut bits = BitWriter::default();
    for level in picture.levels_of(unit) {
        let is_luma = level.index < 1 << (2 * unit.square.log2_size);
        bits.put(level.value as u32, if is_luma { pcm.luma_bits } else { pcm.chroma_bits });
    }
    sink.bytes.extend(bits.finish());
}
