//! Codes a node as an intra unit. Modes are chosen by the error of their prediction, and only the winners are transformed.

use super::cells::{self, mended};
use super::draft::{Draft, DraftMark, RateDistortion};
use super::inter_residual::ResidualRoom;
use super::lazy_frame::LazyFrame;
use super::quantise::Residual;
use super::site::Site;
use crate::bits::ones;
use crate::dsp::accelerated;
use crate::hevc::decode::{Availability, Plane, Quantisers};
use crate::hevc::derive::{chroma_mode, neighbour_modes, probable_modes_of};
use crate::hevc::dsp::intra::{Border, DC, LAST_MODE, PLANAR};
use crate::hevc::dsp::{Tile, blocks};
use crate::hevc::entropy::context;
use crate::hevc::picture::{Block, Mode, Partition, Square, Transform};
use crate::hevc::transform_tree::{Split, TreeLimits};
use crate::hevc::write::{Pricer, write_chroma_mode, write_luma_modes, write_mode};
use crate::picture::Sample;

/// A bit for each intra mode.
pub type ModeSet = u64;

/// Where a search of all modes starts: planar, DC and every fourth direction.
const COARSE_MODES: ModeSet = 0x4_4444_4447;
/// The error that a block must be worth to be transformed.
const LEAST_BLOCK_BITS: f32 = 8.0;

/// What to try.
#[derive(Clone, Copy)]
pub struct IntraPlan {
    pub partition: Partition,
    /// For each block. With none, all are searched.
    pub luma_modes: [ModeSet; 4],
    pub chroma_modes: ModeSet,
    /// Its transforms may be divided. That leaves samples in the frame, so no unit of the picture may lie in the node.
    pub may_divide: bool,
}

pub struct IntraRoom {
    borders: [Border; 2],
    aims: [Tile; 2],
    predicted: Tile,
}

impl IntraRoom {
    pub fn new() -> Self {
        Self { borders: [Border::BLANK; 2], aims: [Tile::ZERO; 2], predicted: Tile::ZERO }
    }
}

pub struct IntraCoder<'a, 'f, S: 'static> {
    pub site: &'a Site<'a, S>,
    /// It must have what lies around the node.
    pub frame: &'a mut LazyFrame<'f, S>,
    pub room: &'a mut IntraRoom,
    pub residuals: &'a mut ResidualRoom,
    pub draft: &'a mut Draft,
    pub plan: IntraPlan,
}

impl<S: Sample> IntraCoder<'_, '_, S> {
    /// Gives up, with an endless cost, once the luma's promise is past `to_beat`.
    pub fn code(mut self, to_beat: f32) {
        let site = self.site;
        let node = site.node;
        self.draft.begin(node, Mode::Intra);
        self.draft.unit.partition = self.plan.partition;
        self.draft.mode_bits = Pricer::price(site.models, |pricer| {
            write_mode(pricer, &site.slice.header, &self.draft.unit, site.contexts)
        });
        let limits = TreeLimits::of(site.picture.sps(), &self.draft.unit);
        let quantisers = site.quantisers(true);
        let mut total = RateDistortion::default();
        for index in 0..self.plan.partition.count() {
            let square = if self.plan.partition == Partition::Whole { node } else { node.quarter(index) };
            let promise = self.choose_luma_mode(square, index);
            if self.draft.mode_bits + total.cost + promise > to_beat {
                return;
            }
            if index == 0 {
                self.choose_chroma_mode();
            }
            total = total.plus(self.tree(square, self.draft.blocks[index].intra_mode, limits, &quantisers));
        }
        self.draft.is_rebuilt = self.draft.transforms.len() > 1;
        let qp_bits = if self.draft.levels.is_empty() { 0.0 } else { site.qp_bits };
        self.draft.total = total.plus_bits(self.draft.mode_bits + qp_bits);
    }

    /// Fills in the draft's block. Returns a guess at the cost of its luma, or zero if there was no choice to make.
    fn choose_luma_mode(&mut self, square: Square, index: usize) -> f32 {
        let site = self.site;
        let tuning = site.job.tuning;
        let [mut left, mut above] = neighbour_modes(site.picture, site.ctb, square.x.into(), square.y.into());
        if index % 2 == 1 {
            left = self.draft.blocks[index - 1].intra_mode;
        }
        if index >= 2 {
            above = self.draft.blocks[index - 2].intra_mode;
        }
        let probable = probable_modes_of(left, above);
        let bits = |mode: u8| Pricer::price(site.models, |pricer| write_luma_modes(pricer, &[mode], &[probable]));

        let given = self.plan.luma_modes[index];
        let mut modes = if given == 0 { COARSE_MODES } else { given };
        if given == 0 || (site.job.free_modes && site.coarsening >= tuning.probable_modes_from) {
            modes |= probable.into_iter().fold(0, |all, mode| all | 1 << mode);
        }
        let mut best = modes.trailing_zeros() as u8;
        let mut promise = 0.0;
        if square.log2_size > 5 {
            // No prediction is that large.
            best = if given == 0 { probable[0] } else { given.trailing_zeros() as u8 };
        } else if modes.count_ones() > 1 {
            self.load_luma(square);
            let cells = cells::count(square) as f32 / if square.log2_size == 2 { 4.0 } else { 1.0 };
            let worth = site.worths.mean(square).luma / cells;
            let mut least = f32::INFINITY;
            let mut untried = modes;
            for reach in [2, 1, 0] {
                for mode in ones(untried).map(|mode| mode as u8) {
                    let own = cells * mended(self.luma_error(square, mode) as f32 * worth);
                    if own + bits(mode) < least {
                        least = own + bits(mode);
                        promise = own;
                        best = mode;
                    }
                }
                let is_searching = given == 0 && best > DC && reach > 0;
                untried = if is_searching {
                    (1 << (best - reach).max(2) | 1 << (best + reach).min(LAST_MODE)) & !modes
                } else {
                    0
                };
                modes |= untried;
            }
        }
        self.draft.blocks[index] = Block { intra_mode: best, ..Block::of(site.node, Mode::Intra) };
        self.draft.mode_bits += bits(best);
        promise
    }

    fn choose_chroma_mode(&mut self) {
        let site = self.site;
        let node = site.node;
        let luma_mode = self.draft.blocks[0].intra_mode;
        let possible = (0..4).fold(1 << luma_mode, |all: ModeSet, code| all | 1 << chroma_mode(Some(code), luma_mode));
        let modes = match self.plan.chroma_modes & possible {
            given if !site.job.free_modes && given != 0 => given,
            _ if site.coarsening >= site.job.tuning.chroma_modes_from => possible,
            given if site.job.tuning.is_proposal => given | 1 << luma_mode | (possible & 1 << PLANAR),
            given => given | 1 << luma_mode,
        };
        let bits = |mode: u8| Pricer::price(site.models, |pricer| write_chroma_mode(pricer, mode, luma_mode));
        let mut best = if modes >> luma_mode & 1 == 1 { luma_mode } else { modes.trailing_zeros() as u8 };
        if modes.count_ones() > 1 && node.log2_size <= 5 {
            self.load_chroma(node);
            let cells = cells::count(node) as f32 / 2.0;
            let worth = site.worths.mean(node).chroma / cells;
            let mut least = f32::INFINITY;
            for mode in ones(modes).map(|mode| mode as u8) {
                let error = self.chroma_error(node, mode, 0) + self.chroma_error(node, mode, 1);
                let cost = bits(mode) + cells * mended(error as f32 * worth);
                if cost < least {
                    least = cost;
                    best = mode;
                }
            }
        }
        self.draft.unit.chroma_mode = best;
        self.draft.mode_bits += bits(best);
    }

    /// Readies the border, smoothed and not, and the source's samples.
    fn load_luma(&mut self, square: Square) {
        let site = self.site;
        let [border, smoothed] = &mut self.room.borders;
        accelerated(
            #[inline(always)]
            || {
                Availability::of(site.picture, site.ctb, site.node, square)
                    .gather(self.frame.planes.shared(), std::array::from_mut(border))
            },
        );
        if square.log2_size > 2 {
            border.smooth::<S>(square.log2_size, site.picture.sps().has_strong_smoothing, smoothed);
        }
        let aim = site.aim.at(Plane::Luma, square.x.into(), square.y.into());
        blocks::take(aim, square.log2_size, std::array::from_mut(&mut self.room.aims[0]));
    }

    fn load_chroma(&mut self, square: Square) {
        let site = self.site;
        accelerated(
            #[inline(always)]
            || {
                Availability::of(site.picture, site.ctb, site.node, square)
                    .gather(self.frame.planes.shared(), &mut self.room.borders)
            },
        );
        blocks::take(
            site.aim.at(Plane::Chroma, square.x.into(), square.y.into()),
            square.log2_size - 1,
            &mut self.room.aims,
        );
    }

    /// These two leave the residual in the first of the tiles.
    fn luma_error(&mut self, square: Square, mode: u8) -> u32 {
        let border = &self.room.borders[usize::from(Border::is_smoothed(mode, square.log2_size))];
        self.frame.decoder.intra.predict(border, mode, square.log2_size, true, &mut self.room.predicted);
        blocks::subtract(&self.room.aims[0], &self.room.predicted, square.log2_size, &mut self.residuals.tiles[0])
    }

    fn chroma_error(&mut self, square: Square, mode: u8, index: usize) -> u32 {
        let log2_size = square.log2_size - 1;
        self.frame.decoder.intra.predict(&self.room.borders[index], mode, log2_size, false, &mut self.room.predicted);
        blocks::subtract(&self.room.aims[index], &self.room.predicted, log2_size, &mut self.residuals.tiles[0])
    }

    /// All but a unit's only transform is left rebuilt, since the next one predicts from it.
    fn tree(&mut self, square: Square, mode: u8, limits: TreeLimits, quantisers: &Quantisers) -> RateDistortion {
        let site = self.site;
        let tuning = site.job.tuning;
        let split = limits.split(square.log2_size, site.node.log2_size - square.log2_size);
        let flag_bits = if split == Split::Free {
            site.models.prices(context::split_transform(square.log2_size))
        } else {
            [0.0; 2]
        };
        let follows_source = split == Split::Free && self.plan.may_divide && site.job.source_divides(square);
        let is_joinable = site.job.free_modes && site.coarsening >= tuning.joining_from;
        let start = self.draft.mark();
        let tries_whole = split != Split::Forced && (!follows_source || is_joinable);
        let whole = tries_whole.then(|| self.leaf(square, mode, quantisers).plus_bits(flag_bits[0]));
        let tries_divided = whole.is_none_or(|whole| {
            let is_costly = split == Split::Free && self.plan.may_divide && whole.bits > tuning.dividing_bits;
            is_costly || (follows_source && site.coarsening < tuning.dividing_until)
        });
        let middle = self.draft.mark();
        if tries_divided {
            let quarters = (0..4).map(|index| self.tree(square.quarter(index), mode, limits, quantisers));
            let divided = quarters.fold(RateDistortion::of_bits(flag_bits[1]), RateDistortion::plus);
            if whole.is_none_or(|whole| divided.cost < whole.cost) {
                self.draft.remove(start, middle);
                return divided;
            }
            self.draft.truncate(middle);
        }
        if square != site.node {
            self.rebuild(start, mode, quantisers);
        }
        whole.unwrap_or_default()
    }

    fn leaf(&mut self, square: Square, mode: u8, quantisers: &Quantisers) -> RateDistortion {
        let site = self.site;
        let depth = site.node.log2_size - square.log2_size;
        let chroma_mode = self.draft.unit.chroma_mode;
        let worth = site.worths.mean(square);
        let mut transform = Transform::new(square, Some([mode, chroma_mode]));
        let mut code = |coder: &mut Self, component: usize, error: u32, worth: f32, flag_context: usize| {
            let error_bits = error as f32 * worth;
            let flag_bits = site.models.prices(flag_context);
            let ResidualRoom { coder: block_coder, tiles } = &mut *coder.residuals;
            let residual = Residual { samples: &tiles[0], component, quantisers, worth, error_bits, flag_bits };
            let levels = match error_bits > LEAST_BLOCK_BITS {
                true => block_coder.code(site, &residual, &mut transform, &mut coder.draft.levels),
                false => RateDistortion::of_bits(flag_bits[0]),
            };
            RateDistortion { cost: levels.cost + error_bits, ..levels }
        };
        self.load_luma(square);
        let error = self.luma_error(square, mode);
        let mut total = code(self, 0, error, worth.luma, context::luma_coded(depth));
        if let Some(shared) = square.chroma() {
            self.load_chroma(shared);
            for index in 0..2 {
                let error = self.chroma_error(shared, chroma_mode, index);
                let flag_context = context::CHROMA_CODED + usize::from(site.node.log2_size - shared.log2_size);
                total = total.plus(code(self, 1 + index, error, worth.chroma, flag_context));
            }
        }
        self.draft.transforms.push(transform);
        total
    }

    /// Of the transform at this mark.
    fn rebuild(&mut self, at: DraftMark, mode: u8, quantisers: &Quantisers) {
        let site = self.site;
        let transform = &self.draft.transforms[at.transforms];
        let block = crate::hevc::decode::IntraBlock {
            unit: &self.draft.unit,
            transform,
            luma_mode: mode,
            levels: transform.take_levels(&mut &self.draft.levels[at.levels..]),
        };
        self.frame.decoder.decode_intra_block(site.picture, site.ctb, &block, quantisers, &mut self.frame.planes);
    }
}
