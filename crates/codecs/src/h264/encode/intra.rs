//! Codes a macroblock with intra prediction, which reads our own samples and so goes block by block.

use super::draft::Draft;
use super::macroblock_job::MacroblockJob;
use super::prices::{self, mended};
use super::quantise::Quantised;
use super::residual::{ResidualCoder, Setting};
use super::tuning::Tuning;
use crate::bits::ones;
use crate::h264::decode::{BlockEdge, ChromaBorder, LumaBorder};
use crate::h264::dsp::{self, Availability, Coefficients, Kernels, Pixels};
use crate::h264::entropy::{Block, Category, Context};
use crate::h264::macroblock::{CODING_ORDER, Macroblock, Mode, Pattern, QUARTER_BLOCKS, quarter_of};
use crate::h264::syntax::SliceHeader;

/// Intra_16x16 seldom wins where smaller blocks take more bits than this.
const WHOLE_BELOW_BITS: f32 = 130.0;
/// Another mode is coded only if its prediction costs at most about this many times the first one's.
const RIVALRY: f32 = 1.2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Size {
    Small,
    Large,
    Whole,
}

/// Which modes a block tries besides the source's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ModeCandidates {
    None,
    Predicted,
    All,
}

pub struct IntraCoder<'a> {
    kernels: &'static Kernels,
    header: &'a SliceHeader,
    tuning: &'a Tuning,
    free_modes: bool,
    spare_levels: Coefficients,
}

/// A block's mode, with its levels.
struct BlockChoice {
    mode: u8,
    quantised: Quantised,
    mode_bits: f32,
    cost: f32,
}

/// One block to code.
struct BlockTask<'a> {
    block: Block,
    edge: BlockEdge,
    setting: &'a Setting<'a>,
    predicted_mode: u8,
    source_mode: Option<u8>,
    candidates: ModeCandidates,
}

impl BlockTask<'_> {
    #[inline(always)]
    fn mode_bits(&self, mode: u8) -> f32 {
        if mode == self.predicted_mode { prices::PREDICTED_MODE } else { prices::OTHER_MODE }
    }
}

impl<'a> IntraCoder<'a> {
    pub fn new(header: &'a SliceHeader, tuning: &'a Tuning, free_modes: bool) -> Self {
        Self { kernels: dsp::kernels(), header, tuning, free_modes, spare_levels: Coefficients::default() }
    }

    /// Leaves the best way in `best`, rebuilt; `draft` is for the others. `context` has the modes of the blocks around.
    #[inline(always)]
    pub fn code(
        &mut self,
        job: &MacroblockJob,
        context: &Context,
        residuals: &mut ResidualCoder,
        best: &mut Box<Draft>,
        draft: &mut Box<Draft>,
    ) {
        let MacroblockJob { source, step, around, frame, site, .. } = *job;
        let pps = &self.header.parameters().pps;
        let available = around.neighbours.availability(around.macroblocks, pps.constrained_intra);
        let qp = step.qp(residuals.scaling, source, true, job.qp);
        let blank = Macroblock { qp, available, ..*job.blank };
        let border = LumaBorder::load(frame.samples(), site, available);
        let own_size = match source.mode {
            Mode::IntraBlocks if source.transform_8x8 => Size::Large,
            Mode::IntraBlocks | Mode::Pcm => Size::Small,
            _ => Size::Whole,
        };
        let resizes = self.free_modes && job.coarsening >= self.tuning.resizing_from;
        best.cost = f32::INFINITY;
        let candidates = [Size::Large, Size::Whole].into_iter().filter(|&size| resizes && size != own_size);
        for size in [own_size].into_iter().chain(candidates) {
            let is_worth_trying = match size {
                _ if size == own_size => true,
                Size::Large => pps.transform_8x8 && (own_size == Size::Small || self.tuning.codes_rivals),
                _ => best.bits <= WHOLE_BELOW_BITS || self.tuning.codes_rivals,
            };
            if !is_worth_trying {
                continue;
            }
            draft.macroblock = blank;
            match size {
                Size::Whole => self.whole(job, &border, residuals, draft),
                Size::Large => self.blocks::<true>(job, border.clone(), *context, residuals, draft),
                Size::Small => self.blocks::<false>(job, border.clone(), *context, residuals, draft),
            }
            if draft.cost < best.cost {
                std::mem::swap(best, draft);
            }
        }
        if best.macroblock.mode == Mode::Intra16x16 {
            residuals.rebuild_luma(best);
        }
        self.chroma(job, available, residuals, best);
        let overhead =
            job.skip_bits.coded + if best.macroblock.has_residual() { prices::qp_delta(job.qp, qp) } else { 0.0 };
        best.cost += overhead;
        best.bits += overhead;
    }

    #[inline(always)]
    fn whole(&mut self, job: &MacroblockJob, border: &LumaBorder, residuals: &mut ResidualCoder, draft: &mut Draft) {
        let MacroblockJob { source, target, .. } = *job;
        let available = draft.macroblock.available;
        let own = Some(source.intra_modes.get(0))
            .filter(|&mode| source.mode == Mode::Intra16x16 && available.allows_16x16(mode));
        let keeps_own = !self.free_modes || job.coarsening < self.tuning.resizing_from;
        let mut best_mode = 0;
        let mut least_error = f32::INFINITY;
        for mode in
            (0..4).filter(|&mode| available.allows_16x16(mode) && own.is_none_or(|own| own == mode || !keeps_own))
        {
            border.predict_whole(self.kernels, mode, &mut draft.pixels);
            let error: f32 = target.luma_errors(self.kernels, &draft.pixels).iter().sum();
            let error = error + residuals.prices.whole_modes[usize::from(mode)];
            if error < least_error {
                least_error = error;
                best_mode = mode;
            }
        }
        border.predict_whole(self.kernels, best_mode, &mut draft.pixels);
        draft.macroblock.mode = Mode::Intra16x16;
        draft.macroblock.intra_modes.set(0, best_mode);
        let rate_distortion =
            residuals.luma_16x16(target, draft).with_overhead(prices::mb_type(self.header.kind, &draft.macroblock));
        draft.bits = rate_distortion.bits;
        draft.cost = least_error + rate_distortion.cost;
    }

    #[inline(always)]
    fn blocks<const IS_8X8: bool>(
        &mut self,
        job: &MacroblockJob,
        mut border: LumaBorder,
        mut context: Context,
        residuals: &mut ResidualCoder,
        draft: &mut Draft,
    ) {
        let MacroblockJob { source, target, .. } = *job;
        let (size, category) = if IS_8X8 { (2, Category::Luma8x8) } else { (1, Category::Luma4x4) };
        draft.macroblock.mode = Mode::IntraBlocks;
        draft.macroblock.transform_8x8 = IS_8X8;
        let is_field = draft.macroblock.is_field;
        let setting = residuals.luma_setting(&draft.macroblock, target.worth);
        let has_modes = source.mode == Mode::IntraBlocks;
        let candidates = match job.coarsening {
            _ if !self.free_modes => ModeCandidates::None,
            coarsening if coarsening >= self.tuning.all_modes_from || !has_modes => ModeCandidates::All,
            coarsening if coarsening >= self.tuning.predicted_mode_from => ModeCandidates::Predicted,
            _ => ModeCandidates::None,
        };
        let mut bits = prices::mb_type(self.header.kind, &draft.macroblock);
        for index in CODING_ORDER.into_iter().step_by(size * size).map(usize::from) {
            let x = index % 4;
            let y = index / 4;
            let edge = border.edge(self.kernels, index, IS_8X8);
            let source_mode = has_modes.then(|| source.intra_modes.get(index));
            let task = BlockTask {
                block: Block::luma(category, index, is_field),
                source_mode: source_mode.filter(|&mode| edge.available().allows_block(mode)),
                edge,
                setting: &setting,
                predicted_mode: context.predicted_intra_mode(x, y),
                candidates,
            };
            let choice = if self.tuning.trusts_prediction {
                self.block_by_prediction(&task, job, residuals, draft)
            } else {
                self.block(&task, job, residuals, draft)
            };
            bits += choice.mode_bits + choice.quantised.rate_distortion.bits;
            draft.macroblock.intra_modes.set(index, choice.mode);
            draft.significant[index] = choice.quantised.significant;
            context.set_intra_mode(x, y, size, choice.mode);
            if choice.quantised.significant != 0 {
                draft.macroblock.pattern.0 |= 1 << quarter_of(x, y);
                draft.macroblock.coded_blocks |= if IS_8X8 { QUARTER_BLOCKS[quarter_of(x, y)] } else { 1 << index };
                residuals.rebuild_block(&setting, task.block, draft);
            }
            border.advance(index, IS_8X8, &draft.pixels);
        }
        let flags = 4.0 * residuals.prices.block(category, is_field).empty;
        draft.bits = bits + flags * draft.macroblock.pattern.luma().count_ones() as f32;
        draft.cost = draft.bits + target.luma_errors(self.kernels, &draft.pixels).iter().sum::<f32>();
    }

    /// `block`, with only the mode that predicts best coded.
    #[inline(always)]
    fn block_by_prediction(
        &self,
        task: &BlockTask,
        job: &MacroblockJob,
        residuals: &mut ResidualCoder,
        draft: &mut Draft,
    ) -> BlockChoice {
        let index = task.block.index;
        let target = job.target;
        let is_8x8 = task.block.category == Category::Luma8x8;
        let mut best =
            BlockChoice { mode: dsp::DC_MODE, quantised: Quantised::default(), mode_bits: 0.0, cost: f32::INFINITY };
        for mode in (0..9).filter(|&mode| task.edge.available().allows_block(mode)) {
            task.edge.predict(self.kernels, index, mode, &mut draft.pixels);
            let error =
                target.worth * (self.kernels.block_error)(target.pixels, &draft.pixels, index, is_8x8) as i32 as f32;
            let cost = mended(error) + task.mode_bits(mode);
            if cost < best.cost {
                best = BlockChoice { mode, mode_bits: task.mode_bits(mode), cost, ..best };
            }
        }
        task.edge.predict(self.kernels, index, best.mode, &mut draft.pixels);
        best.quantised = residuals.intra_block(task.setting, task.block, target, &draft.pixels, &mut draft.levels);
        best
    }

    /// Leaves the chosen prediction and levels in the draft.
    #[inline(always)]
    fn block(
        &mut self,
        task: &BlockTask,
        job: &MacroblockJob,
        residuals: &mut ResidualCoder,
        draft: &mut Draft,
    ) -> BlockChoice {
        let index = task.block.index;
        let target = job.target;
        let available = task.edge.available();
        let predicted = Some(task.predicted_mode).filter(|&mode| available.allows_block(mode));
        let first = task.source_mode.or(predicted).unwrap_or(dsp::DC_MODE);
        let mut modes =
            [Some(first), predicted.filter(|&mode| mode != first && task.candidates != ModeCandidates::None), None];
        let is_8x8 = task.block.category == Category::Luma8x8;
        let error = |pixels: &Pixels| {
            target.worth * (self.kernels.block_error)(target.pixels, pixels, index, is_8x8) as i32 as f32
        };
        if task.candidates == ModeCandidates::All {
            let mut least = f32::INFINITY;
            for mode in
                (0..9).filter(|&mode| mode != first && mode != task.predicted_mode && available.allows_block(mode))
            {
                task.edge.predict(self.kernels, index, mode, &mut draft.pixels);
                let own = error(&draft.pixels);
                if own < least {
                    least = own;
                    modes[2] = Some(mode);
                }
            }
        }
        let is_contested = modes[1].is_some() | modes[2].is_some();
        let mut best =
            BlockChoice { mode: first, quantised: Quantised::default(), mode_bits: 0.0, cost: f32::INFINITY };
        let mut first_error = 0.0;
        let mut last_mode = first;
        for mode in modes.into_iter().flatten() {
            task.edge.predict(self.kernels, index, mode, &mut draft.pixels);
            last_mode = mode;
            let own_error = if is_contested { error(&draft.pixels) } else { 0.0 };
            let mode_bits = task.mode_bits(mode);
            if mode == first {
                first_error = own_error;
            } else if own_error + mode_bits > RIVALRY * (first_error + task.mode_bits(first)) + 1.0 {
                continue;
            }
            let levels = if mode == first { &mut draft.levels } else { &mut self.spare_levels };
            let quantised = residuals.intra_block(task.setting, task.block, target, &draft.pixels, levels);
            let cost = own_error + mode_bits + quantised.rate_distortion.cost;
            if cost < best.cost {
                best = BlockChoice { mode, quantised, mode_bits, cost };
                if mode != first {
                    let slots = ones(quantised.significant).map(|position| task.block.slot(position));
                    slots.for_each(|slot| draft.levels.0[slot] = self.spare_levels.0[slot]);
                }
            }
        }
        if last_mode != best.mode {
            task.edge.predict(self.kernels, index, best.mode, &mut draft.pixels);
        }
        best
    }

    /// Adds chroma to a draft.
    #[inline(always)]
    fn chroma(
        &mut self,
        job: &MacroblockJob,
        available: Availability,
        residuals: &mut ResidualCoder,
        draft: &mut Draft,
    ) {
        const MODE_BITS: [f32; 4] = [0.7, 2.5, 2.5, 3.5];
        let MacroblockJob { source, target, .. } = *job;
        let border = ChromaBorder::load(job.frame.samples(), job.site, available);
        let mut mode = if available.allows_chroma(source.chroma_mode) { source.chroma_mode } else { 0 };
        border.predict(self.kernels, mode, &mut draft.pixels);
        let mut error = target.chroma_error(self.kernels, &draft.pixels);
        if self.free_modes && job.coarsening >= self.tuning.chroma_modes_from {
            let mut least_cost = f32::INFINITY;
            for rival in (0..4).filter(|&rival| available.allows_chroma(rival)) {
                border.predict(self.kernels, rival, &mut draft.pixels);
                let own_error = target.chroma_error(self.kernels, &draft.pixels);
                let cost = own_error + MODE_BITS[usize::from(rival)] + residuals.chroma(target, own_error, draft).cost;
                if cost < least_cost {
                    least_cost = cost;
                    mode = rival;
                    error = own_error;
                }
            }
            border.predict(self.kernels, mode, &mut draft.pixels);
        } else if mode != 0 && self.free_modes && job.coarsening >= self.tuning.predicted_mode_from {
            border.predict(self.kernels, 0, &mut draft.pixels);
            let dc_error = target.chroma_error(self.kernels, &draft.pixels);
            if dc_error + MODE_BITS[0] < error + MODE_BITS[usize::from(mode)] {
                mode = 0;
                error = dc_error;
            } else {
                border.predict(self.kernels, mode, &mut draft.pixels);
            }
        }
        draft.macroblock.chroma_mode = mode;
        let rate_distortion = residuals.chroma(target, error, draft).with_overhead(MODE_BITS[usize::from(mode)]);
        residuals.rebuild_chroma(draft);
        draft.bits += rate_distortion.bits;
        draft.cost += error + rate_distortion.cost;
    }
}

/// Sends the samples as they are.
#[cold]
pub fn pcm(job: &MacroblockJob, draft: &mut Draft) {
    draft.macroblock = Macroblock { mode: Mode::Pcm, pattern: Pattern::new(15, Pattern::CHROMA_AC), ..*job.blank };
    draft.pixels = job.target.pixels.clone();
    draft.bits = 8.0 * 386.0;
    draft.cost = draft.bits;
}
