//! A CTB's coding quadtree and its coding units (H.265 7.3.8.4, 7.3.8.5 and 7.3.8.7).

use super::Damage;
use super::bins::Bins;
use crate::bits::BitReader;
use crate::cabac::Decoder;
use crate::engine::Kind;
use crate::hevc::coded::CodedSlice;
use crate::hevc::derive::{Part, QpPredictor, chroma_mode, probable_modes};
use crate::hevc::entropy::context::{self, NodeContexts};
use crate::hevc::picture::{Block, Ctb, Level, Mode, MotionSyntax, Partition, Picture, Square, Unit};

pub struct CtbParser<'a, 'p> {
    pub bins: Bins<'a, 'p>,
    pub picture: &'p mut Picture,
    pub ctb: Ctb,
    pub slice: &'p CodedSlice,
    pub collocated: Option<&'p Picture>,
    pub qp: &'p mut QpPredictor,
}

impl CtbParser<'_, '_> {
    /// Walks the tree with no recursion, so that all of it is one function for the CPU's features.
    #[inline(always)]
    pub fn quadtree(&mut self) -> Result<(), Damage> {
        let sps = &self.slice.header.parameters.sps;
        let mut next = Some(self.ctb.square);
        while let Some(node) = next {
            let contexts = NodeContexts::of(self.picture, &self.ctb, node);
            let is_split =
                node.log2_size > sps.log2_least_unit && (!node.fits(sps.size) || self.bins.flag(contexts.split));
            self.qp.enter(self.picture, &self.ctb, node);
            if is_split {
                next = Some(node.quarter(0));
            } else {
                self.unit(node, contexts)?;
                next = node.next_within(self.ctb.square, sps.size);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn unit(&mut self, square: Square, contexts: NodeContexts) -> Result<(), Damage> {
        let header = &*self.slice.header;
        let sps = &*header.parameters.sps;
        let start = self.picture.mark();
        let first_bit = self.bins.decoder.position();
        let is_lossless = header.parameters.pps.has_lossless_units && self.bins.flag(context::LOSSLESS);
        let mode = if header.kind() == Kind::I {
            Mode::Intra
        } else if self.bins.flag(contexts.skip) {
            Mode::Skip
        } else if self.bins.flag(context::IS_INTRA) {
            Mode::Intra
        } else {
            Mode::Inter
        };
        let mut unit = Unit { is_lossless, ..Unit::new(square, mode) };
        let block = Block { is_unfiltered: is_lossless, ..Block::of(square, mode) };
        unit.partition = self.partition(&unit);

        let has_tree = if mode != Mode::Intra {
            let mut is_merged = false;
            for index in 0..unit.partition.count() {
                let part = Part { unit: square, partition: unit.partition, index };
                let block = self.inter_block(part, block)?;
                is_merged = matches!(block.syntax, MotionSyntax::Merged(_));
                self.picture.push_block(part.area(), block);
            }
            // A whole unit that is merged would be a skip without a residual.
            mode == Mode::Inter
                && ((is_merged && unit.partition == Partition::Whole) || self.bins.flag(context::HAS_RESIDUAL))
        } else if unit.partition == Partition::Whole
            && sps.allows_pcm(square.log2_size)
            && self.bins.decoder.terminate()
        {
            unit.mode = Mode::Pcm;
            self.pcm(square, block);
            false
        } else {
            unit.chroma_mode = self.intra_blocks(&unit, block);
            true
        };
        let tree_bit = self.bins.decoder.position();
        if has_tree {
            self.transform_tree(&mut unit)?;
        }
        unit.mode_bits = (tree_bit - first_bit).min(u16::MAX.into()) as u16;
        unit.residual_bits = (self.bins.decoder.position() - tree_bit).min(u16::MAX.into()) as u16;
        unit.qp = self.qp.close_unit();
        self.picture.push_unit(unit, start);
        Ok(())
    }

    /// `part_mode` (9.3.3.7).
    #[inline(always)]
    fn partition(&mut self, unit: &Unit) -> Partition {
        let sps = &self.slice.header.parameters.sps;
        let log2_size = unit.square.log2_size;
        let is_least = log2_size == sps.log2_least_unit;
        let is_intra = unit.mode == Mode::Intra;
        if unit.mode == Mode::Skip || (is_intra && !is_least) || self.bins.flag(context::PARTITION) {
            return Partition::Whole;
        } else if is_intra {
            return Partition::Quarters;
        }
        let has_rows = self.bins.flag(context::PARTITION + 1);
        if is_least && !has_rows && log2_size > 3 && !self.bins.flag(context::PARTITION + 2) {
            return Partition::Quarters;
        }
        let is_even = is_least || !sps.has_asymmetric_partitions || self.bins.flag(context::PARTITION + 3);
        let first = if is_even { 2 } else { 1 + 2 * self.bins.bits(1) as u8 };
        if has_rows { Partition::Rows(first) } else { Partition::Columns(first) }
    }

    /// Returns chroma's mode.
    #[inline(always)]
    fn intra_blocks(&mut self, unit: &Unit, block: Block) -> u8 {
        let count = unit.partition.count();
        let mut are_probable = [false; 4];
        are_probable[..count].fill_with(|| self.bins.flag(context::IS_PROBABLE_MODE));
        for (index, &is_probable) in are_probable[..count].iter().enumerate() {
            let area = unit.partition.part(unit.square, index);
            let mut probable = probable_modes(self.picture, &self.ctb, area.x, area.y);
            let intra_mode = if is_probable {
                probable[self.bins.unary(&[], 2)]
            } else {
                probable.sort_unstable();
                probable.into_iter().fold(self.bins.bits(5) as u8, |mode, taken| mode + u8::from(mode >= taken))
            };
            self.picture.push_block(area, Block { intra_mode, ..block });
        }
        let code = if self.bins.flag(context::CHROMA_MODE) { Some(self.bins.bits(2) as usize) } else { None };
        chroma_mode(code, self.picture.block_at(unit.square.x.into(), unit.square.y.into()).intra_mode)
    }

    /// The samples stand between two arithmetic codes.
    fn pcm(&mut self, square: Square, block: Block) {
        let Some(pcm) = self.slice.header.parameters.sps.pcm else { return };
        let data = self.bins.decoder.data();
        let start = self.bins.decoder.position().div_ceil(8);
        let mut bits = BitReader::new(data.get(start..).unwrap_or_default());
        let luma_samples = 1 << (2 * square.log2_size);
        for index in 0..luma_samples * 3 / 2 {
            let value = bits.read(if index < luma_samples { pcm.luma_bits } else { pcm.chroma_bits }) as i16;
            self.picture.levels.push(Level { index, value });
        }
        self.bins.decoder = Decoder::new(data, start + bits.position() / 8);
        self.picture
            .push_block(square.rectangle(), Block { is_unfiltered: block.is_unfiltered || pcm.is_unfiltered, ..block });
    }
}
