//! Codes the difference between a macroblock and its prediction.

use super::distortion::{DistortionTarget, Errors};
use super::draft::Draft;
use super::prices::Prices;
use super::quantise::{Quantised, Quantiser, RateDistortion};
use super::tuning::Tuning;
use crate::bits::ones;
use crate::h264::decode::{Residual, hadamard_2x2, hadamard_4x4};
use crate::h264::dsp::{self, Coefficients, Kernels, Pixels, Threshold};
use crate::h264::entropy::{Block, Category};
use crate::h264::macroblock::{CODING_ORDER, Level, Macroblock, Pattern, QUARTER_BLOCKS};
use crate::h264::scaling::{Norms, Plane, Scaling};
use crate::h264::scan::Scan;
use std::array::from_fn;

/// How one plane of a macroblock is quantised.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub quantiser: Quantiser<'a>,
    threshold: Threshold<'a>,
}

impl Setting<'_> {
    /// The size that a DC level's coefficient must pass.
    #[inline(always)]
    fn least_dc(&self) -> i32 {
        ((u32::from(self.threshold.steps[0]) * u32::from(self.threshold.factor)) >> 16) as i32
    }
}

/// From the order in which coefficients are stored to that of their scan.
#[inline(always)]
pub(super) fn in_scan_order(stored: u64, positions: &[u8]) -> u64 {
    ones(stored).fold(0, |scanned, at| scanned | 1 << positions[at % positions.len()])
}

pub struct ResidualCoder<'a> {
    kernels: &'static Kernels,
    pub scaling: &'a Scaling,
    norms: [&'static Norms; 2],
    tuning: &'a Tuning,
    pub prices: Prices,
    coefficients: Coefficients,
    residual: Residual,
    listed: Vec<Level>,
}

impl<'a> ResidualCoder<'a> {
    pub fn new(scaling: &'a Scaling, tuning: &'a Tuning, prices: Prices) -> Self {
        Self {
            kernels: dsp::kernels(),
            scaling,
            norms: [Norms::of(false), Norms::of(true)],
            tuning,
            prices,
            coefficients: Coefficients::default(),
            residual: Residual::default(),
            listed: Vec::with_capacity(256),
        }
    }

    #[inline(always)]
    fn setting(&self, is_intra: bool, plane: Plane, qp: u8, worth: f32) -> Setting<'a> {
        let step = self.scaling.step(is_intra, plane, qp);
        // A level of one removes `2 * size - 1` squared steps of error.
        let least_steps = 0.5 + 0.5 * self.tuning.least_bits / (step * step * worth);
        let norms = self.norms[usize::from(plane == Plane::Luma8x8)];
        Setting {
            quantiser: Quantiser { lattice: self.scaling.lattice(is_intra, plane, qp), norms, worth },
            threshold: self.scaling.threshold(is_intra, plane, qp, least_steps),
        }
    }

    #[inline(always)]
    pub fn luma_setting(&self, macroblock: &Macroblock, worth: f32) -> Setting<'a> {
        self.setting(macroblock.mode.is_intra(), Plane::luma(macroblock.transform_8x8), macroblock.qp, worth)
    }

    /// `candidates` are in scan order.
    #[inline(always)]
    fn quantise(&self, setting: &Setting, block: Block, candidates: u64, levels: &mut Coefficients) -> Quantised {
        if candidates == 0 {
            return Quantised::default();
        }
        let prices = self.prices.block(block.category, block.is_field);
        setting.quantiser.block(block, candidates, prices, &self.coefficients, levels)
    }

    /// One 4x4 or 8x8 block of an intra macroblock.
    #[inline(always)]
    pub fn intra_block(
        &mut self,
        setting: &Setting,
        block: Block,
        target: DistortionTarget,
        prediction: &Pixels,
        levels: &mut Coefficients,
    ) -> Quantised {
        let scan = Scan::of(block.is_field);
        let index = block.index;
        let candidates = if block.category == Category::Luma8x8 {
            let found = (self.kernels.forward_8x8)(
                target.pixels,
                prediction,
                index / 8,
                &mut self.coefficients,
                setting.threshold,
            );
            in_scan_order(found[index / 2 % 2], &scan.large_positions)
        } else {
            let found = (self.kernels.forward_4x4)(
                target.pixels,
                prediction,
                index / 4,
                &mut self.coefficients,
                setting.threshold,
            );
            in_scan_order(found[index % 4].into(), &scan.small_positions)
        };
        self.quantise(setting, block, candidates, levels)
    }

    #[inline(always)]
    pub fn rebuild_block(&mut self, setting: &Setting, block: Block, draft: &mut Draft) {
        self.listed.clear();
        draft.list_block(block, &mut self.listed);
        let is_8x8 = block.category == Category::Luma8x8;
        self.residual.add_block(setting.quantiser.lattice, block.index, is_8x8, &self.listed, &mut draft.pixels);
    }

    /// Sets the luma part of an inter macroblock's pattern, by its QP and transform.
    #[inline(always)]
    pub fn inter_luma(&mut self, target: DistortionTarget, errors: &Errors, draft: &mut Draft) -> RateDistortion {
        let mut total = RateDistortion::default();
        draft.macroblock.pattern = Pattern(0);
        draft.macroblock.coded_blocks = 0;
        let is_hopeful = |half: &usize| {
            errors.quarters[2 * half].max(errors.quarters[2 * half + 1]) > self.tuning.least_quarter_bits
        };
        let halves = [is_hopeful(&0), is_hopeful(&1)];
        if halves == [false; 2] {
            return total;
        }
        let setting = self.luma_setting(&draft.macroblock, target.worth);
        let is_field = draft.macroblock.is_field;
        let scan = Scan::of(is_field);

        for half in (0..2).filter(|&half| halves[half]) {
            let into = &mut self.coefficients;
            if draft.macroblock.transform_8x8 {
                let found = (self.kernels.forward_8x8)(target.pixels, &draft.pixels, half, into, setting.threshold);
                for (side, stored) in found.into_iter().enumerate().filter(|(_, stored)| *stored != 0) {
                    let block = Block::luma(Category::Luma8x8, 8 * half + 2 * side, is_field);
                    let own =
                        self.quantise(&setting, block, in_scan_order(stored, &scan.large_positions), &mut draft.levels);
                    let rate_distortion = own.rate_distortion.with_overhead(self.prices.pattern(is_field).quarter);
                    if rate_distortion.pays() {
                        total.add(rate_distortion);
                        draft.significant[block.index] = own.significant;
                        draft.macroblock.pattern.0 |= 1 << (2 * half + side);
                        draft.macroblock.coded_blocks |= QUARTER_BLOCKS[2 * half + side];
                    }
                }
                continue;
            }
            let upper = (self.kernels.forward_4x4)(target.pixels, &draft.pixels, 2 * half, into, setting.threshold);
            let lower = (self.kernels.forward_4x4)(target.pixels, &draft.pixels, 2 * half + 1, into, setting.threshold);
            for side in 0..2 {
                let found = [upper[2 * side], upper[2 * side + 1], lower[2 * side], lower[2 * side + 1]];
                if found == [0; 4] {
                    continue;
                }
                let quarter = 2 * half + side;
                let flags = 4.0 * self.prices.block(Category::Luma4x4, is_field).empty;
                let mut rate_distortion =
                    RateDistortion::default().with_overhead(self.prices.pattern(is_field).quarter + flags);
                let mut coded_blocks = 0;
                for (&index, stored) in CODING_ORDER[4 * quarter..].iter().zip(found) {
                    let block = Block::luma(Category::Luma4x4, index.into(), is_field);
                    let own = self.quantise(
                        &setting,
                        block,
                        in_scan_order(stored.into(), &scan.small_positions),
                        &mut draft.levels,
                    );
                    rate_distortion.add(own.rate_distortion);
                    draft.significant[block.index] = own.significant;
                    coded_blocks |= u16::from(own.significant != 0) << index;
                }
                if rate_distortion.pays() {
                    total.add(rate_distortion);
                    draft.macroblock.pattern.0 |= 1 << quarter;
                    draft.macroblock.coded_blocks |= coded_blocks;
                }
            }
        }
        total
    }

    /// Keeps whichever does better: the transform that came to `first`, or the other.
    #[inline(always)]
    pub fn try_other_transform(
        &mut self,
        target: DistortionTarget,
        errors: &Errors,
        first: RateDistortion,
        draft: &mut Draft,
    ) -> RateDistortion {
        let Draft { macroblock, significant, .. } = *draft;
        let levels = draft.levels.clone();
        draft.macroblock.transform_8x8 ^= true;
        let second = self.inter_luma(target, errors, draft);
        if second.cost < first.cost {
            return second;
        }
        draft.macroblock = macroblock;
        draft.significant = significant;
        draft.levels = levels;
        first
    }

    /// Sets the luma part of the pattern for Intra_16x16.
    #[inline(always)]
    pub fn luma_16x16(&mut self, target: DistortionTarget, draft: &mut Draft) -> RateDistortion {
        let setting = self.luma_setting(&draft.macroblock, target.worth);
        let is_field = draft.macroblock.is_field;
        let mut ac = RateDistortion::default().with_overhead(self.prices.pattern(is_field).luma_ac);
        let mut coded_blocks = 0;
        for strip in 0..4 {
            let found = (self.kernels.forward_4x4)(
                target.pixels,
                &draft.pixels,
                strip,
                &mut self.coefficients,
                setting.threshold,
            );
            for (index, stored) in (4 * strip..).zip(found) {
                let candidates = in_scan_order(stored.into(), &Scan::of(is_field).small_positions) >> 1;
                let own = self.quantise(
                    &setting,
                    Block::luma(Category::LumaAc, index, is_field),
                    candidates,
                    &mut draft.levels,
                );
                ac.add(own.rate_distortion);
                draft.significant[index] = own.significant;
                coded_blocks |= u16::from(own.significant != 0) << index;
            }
        }
        let transformed = hadamard_4x4(from_fn(|block| self.coefficients.0[Coefficients::luma_origin(block)].into()));
        for (block, value) in transformed.into_iter().enumerate() {
            self.coefficients.0[Coefficients::luma_origin(block)] = (value / 4) as i16;
        }
        let mut total = self.dc(&setting, Block::luma_dc(is_field), draft);
        if ac.pays() {
            total.add(ac);
        }
        draft.macroblock.coded_blocks = if ac.pays() { coded_blocks } else { 0 };
        draft.macroblock.pattern = Pattern::new(if ac.pays() { 15 } else { 0 }, 0);
        total
    }

    #[inline(always)]
    fn dc(&self, setting: &Setting, block: Block, draft: &mut Draft) -> RateDistortion {
        let is_candidate =
            |position: usize| i32::from(self.coefficients.0[block.slot(position)]).abs() > setting.least_dc();
        let candidates =
            (0..block.scan.len()).fold(0, |all, position| all | u64::from(is_candidate(position)) << position);
        let own = self.quantise(setting, block, candidates, &mut draft.levels);
        draft.significant[block.index] = own.significant;
        own.rate_distortion
    }

    /// Sets the chroma part of the pattern. `error` is that of the prediction.
    #[inline(always)]
    pub fn chroma(&mut self, target: DistortionTarget, error: f32, draft: &mut Draft) -> RateDistortion {
        let Macroblock { is_field, qp, mode, pattern, .. } = draft.macroblock;
        draft.macroblock.pattern = Pattern::new(pattern.luma(), 0);
        if error <= self.tuning.least_quarter_bits {
            return RateDistortion::default();
        }
        let qps = self.scaling.chroma_qps(qp);
        let settings = [
            self.setting(mode.is_intra(), Plane::Cb, qps[0], target.chroma_worth),
            self.setting(mode.is_intra(), Plane::Cr, qps[1], target.chroma_worth),
        ];
        let threshold = settings[usize::from(qps[1] < qps[0])].threshold;
        let mut ac = RateDistortion::default().with_overhead(self.prices.pattern(is_field).chroma_ac);
        draft.significant[16..24].fill(0);
        for row in 0..2 {
            let found =
                (self.kernels.forward_4x4)(target.pixels, &draft.pixels, 4 + row, &mut self.coefficients, threshold);
            for (at, stored) in found.into_iter().enumerate().filter(|(_, stored)| *stored > 1) {
                let block = Block::chroma_ac(at % 2, 2 * row + at / 2, is_field);
                let candidates = in_scan_order(stored.into(), &Scan::of(is_field).small_positions) >> 1;
                let own = self.quantise(&settings[at % 2], block, candidates, &mut draft.levels);
                ac.add(own.rate_distortion);
                draft.significant[block.index] = own.significant;
            }
        }
        let mut total = RateDistortion::default().with_overhead(self.prices.pattern(is_field).chroma_dc);
        for (component, setting) in settings.iter().enumerate() {
            let block = Block::chroma_dc(component, is_field);
            let own = |position: usize| i32::from(self.coefficients.0[block.slot(position)]);
            let transformed = hadamard_2x2([own(0), own(1), own(2), own(3)]);
            draft.significant[block.index] = 0;
            if transformed.iter().fold(0, |greatest, value| value.abs().max(greatest)) > 2 * setting.least_dc() {
                for (position, value) in transformed.into_iter().enumerate() {
                    self.coefficients.0[block.slot(position)] = (value / 2) as i16;
                }
                total.add(self.dc(setting, block, draft));
            }
        }
        if ac.pays() {
            total.add(ac);
        }
        if !total.pays() {
            return RateDistortion::default();
        }
        draft.macroblock.pattern =
            Pattern::new(pattern.luma(), if ac.pays() { Pattern::CHROMA_AC } else { Pattern::CHROMA_DC });
        total
    }

    #[inline(always)]
    pub fn rebuild_luma(&mut self, draft: &mut Draft) {
        draft.list_luma(&mut self.listed);
        self.residual.add_luma(self.scaling, &draft.macroblock, &self.listed, &mut draft.pixels);
    }

    #[inline(always)]
    pub fn rebuild_chroma(&mut self, draft: &mut Draft) {
        draft.list_chroma(&mut self.listed);
        self.residual.add_chroma(self.scaling, &draft.macroblock, &self.listed, &mut draft.pixels);
    }
}
