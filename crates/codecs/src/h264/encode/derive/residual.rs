//! Gives a derived macroblock its residual, and rebuilds it.

use super::levels::quantise;
use crate::h264::decode::{Residual, hadamard_2x2};
use crate::h264::dsp::{self, Coefficients, Kernels, Pixels, Threshold};
use crate::h264::encode::draft::Draft;
use crate::h264::encode::residual::in_scan_order;
use crate::h264::entropy::{Block, Category};
use crate::h264::macroblock::{Level, Pattern, QUARTER_BLOCKS};
use crate::h264::scaling::{Plane, Scaling};
use crate::h264::scan::Scan;

/// In steps. It only spares work: no coefficient under it would get a level.
const CANDIDATE: f32 = 0.55;

pub struct ResidualDeriver<'a> {
    kernels: &'static Kernels,
    scaling: &'a Scaling,
    qp: u8,
    luma_threshold: Threshold<'a>,
    chroma_threshold: Threshold<'a>,
    coefficients: Coefficients,
    residual: Residual,
    listed: Vec<Level>,
}

impl<'a> ResidualDeriver<'a> {
    /// The matrices are flat, and both components of chroma have one QP.
    pub fn new(scaling: &'a Scaling, qp: u8) -> Self {
        Self {
            kernels: dsp::kernels(),
            scaling,
            qp,
            luma_threshold: scaling.threshold(false, Plane::Luma8x8, qp, CANDIDATE),
            chroma_threshold: scaling.threshold(false, Plane::Cb, scaling.chroma_qps(qp)[0], CANDIDATE),
            coefficients: Coefficients::default(),
            residual: Residual::default(),
            listed: Vec::new(),
        }
    }

    /// For quarters that lie in one half, and are predicted. Returns how many levels they got.
    #[inline(always)]
    pub fn luma(&mut self, target: &Pixels, quarters: std::ops::Range<usize>, draft: &mut Draft) -> u32 {
        let half = quarters.start / 2;
        let found =
            (self.kernels.forward_8x8)(target, &draft.pixels, half, &mut self.coefficients, self.luma_threshold);
        let is_intra = draft.macroblock.mode.is_intra();
        let lattice = self.scaling.lattice(is_intra, Plane::Luma8x8, self.qp);
        let mut count = 0;
        for quarter in quarters.filter(|quarter| found[quarter % 2] != 0) {
            let block = Block::luma(Category::Luma8x8, 8 * half + 2 * (quarter % 2), false);
            let candidates = in_scan_order(found[quarter % 2], &Scan::of(false).large_positions);
            let significant = quantise(block, candidates, lattice, is_intra, &self.coefficients, &mut draft.levels);
            if significant == 0 {
                continue;
            }
            draft.significant[block.index] = significant;
            draft.macroblock.pattern.0 |= 1 << quarter;
            draft.macroblock.coded_blocks |= QUARTER_BLOCKS[quarter];
            self.listed.clear();
            draft.list_block(block, &mut self.listed);
            self.residual.add_block(lattice, block.index, true, &self.listed, &mut draft.pixels);
            count += significant.count_ones();
        }
        count
    }

    #[inline(always)]
    pub fn chroma(&mut self, target: &Pixels, draft: &mut Draft) {
        let is_intra = draft.macroblock.mode.is_intra();
        let lattice = self.scaling.lattice(is_intra, Plane::Cb, self.scaling.chroma_qps(self.qp)[0]);
        let mut ac = 0;
        let mut dc = 0;
        for row in 0..2 {
            let into = &mut self.coefficients;
            let found = (self.kernels.forward_4x4)(target, &draft.pixels, 4 + row, into, self.chroma_threshold);
            for (at, stored) in found.into_iter().enumerate() {
                let block = Block::chroma_ac(at % 2, 2 * row + at / 2, false);
                let candidates = in_scan_order(stored.into(), &Scan::of(false).small_positions) >> 1;
                let significant = quantise(block, candidates, lattice, is_intra, &self.coefficients, &mut draft.levels);
                draft.significant[block.index] = significant;
                ac |= significant;
            }
        }
        for component in 0..2 {
            let block = Block::chroma_dc(component, false);
            let sums = hadamard_2x2([0, 1, 2, 3].map(|position| self.coefficients.0[block.slot(position)].into()));
            for (position, sum) in sums.into_iter().enumerate() {
                self.coefficients.0[block.slot(position)] = (sum / 2) as i16;
            }
            let significant = quantise(block, 0b1111, lattice, is_intra, &self.coefficients, &mut draft.levels);
            draft.significant[block.index] = significant;
            dc |= significant;
        }
        let chroma = match (ac, dc) {
            (0, 0) => return,
            (0, _) => Pattern::CHROMA_DC,
            _ => Pattern::CHROMA_AC,
        };
        draft.macroblock.pattern = Pattern::new(draft.macroblock.pattern.luma(), chroma);
        draft.list_chroma(&mut self.listed);
        self.residual.add_chroma(self.scaling, &draft.macroblock, &self.listed, &mut draft.pixels);
    }
}
