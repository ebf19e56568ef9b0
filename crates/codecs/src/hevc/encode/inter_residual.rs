//! Gives an inter unit its transform tree, if one pays, and its cost.

use super::draft::{Draft, RateDistortion};
use super::prediction::Prediction;
use super::quantise::{BlockCoder, Residual};
use super::site::Site;
use crate::hevc::decode::{Plane, Quantisers};
use crate::hevc::derive::Part;
use crate::hevc::dsp::{Tile, blocks};
use crate::hevc::entropy::context;
use crate::hevc::picture::{Mode, MotionSyntax, Partition, Square, Transform};
use crate::hevc::transform_tree::{Split, TreeLimits};
use crate::hevc::write::{Pricer, Sink, write_mode, write_motion};
use crate::picture::Sample;

/// Each doubling of a block's side raises the error that it must be worth by this factor.
const THRESHOLD_GROWTH: f32 = 1.6;
/// A block of chroma needs this share of that.
const CHROMA_THRESHOLD: f32 = 0.7;

/// Room for the residuals of one transform block.
pub struct ResidualRoom {
    pub coder: BlockCoder,
    pub tiles: [Tile; 2],
}

/// Of all that an inter unit has before its transform tree.
pub fn mode_bits<S>(site: &Site<S>, draft: &Draft, has_levels: bool) -> f32 {
    let mut unit = draft.unit;
    let is_merged = unit.partition == Partition::Whole && matches!(draft.blocks[0].syntax, MotionSyntax::Merged(_));
    unit.mode = if is_merged && !has_levels { Mode::Skip } else { Mode::Inter };
    Pricer::price(site.models, |pricer| {
        write_mode(pricer, &site.slice.header, &unit, site.contexts);
        for (index, block) in draft.blocks[..unit.partition.count()].iter().enumerate() {
            let part = Part { unit: unit.square, partition: unit.partition, index };
            write_motion(pricer, site.slice, part, unit.mode, &block.motion, block.syntax);
        }
        if !is_merged {
            pricer.flag(context::HAS_RESIDUAL, has_levels);
        }
    })
}

/// The draft has its blocks, and as its `mode_bits` what it takes with no residual.
pub fn code_inter<S: Sample>(site: &Site<S>, prediction: &Prediction<S>, room: &mut ResidualRoom, draft: &mut Draft) {
    let luma_bits = prediction.error_bits(site, Plane::Luma, site.node);
    let chroma_bits = prediction.error_bits(site, Plane::Chroma, site.node);
    draft.total = RateDistortion { bits: draft.mode_bits, cost: draft.mode_bits + luma_bits + chroma_bits };
    let tuning = site.job.tuning;
    let least_bits = tuning.least_block_bits * if site.is_quiet { tuning.quiet_factor } else { 1.0 };
    if luma_bits.max(chroma_bits) > least_bits {
        let start = draft.mark();
        let limits = TreeLimits::of(site.picture.sps(), &draft.unit);
        let mut tree = Tree { site, prediction, room, draft, limits, quantisers: site.quantisers(false), least_bits };
        let residual = tree.node(site.node).plus_bits(site.qp_bits);
        if !draft.levels.is_empty() {
            let mode_bits = mode_bits(site, draft, true);
            if mode_bits + residual.cost < draft.mode_bits {
                draft.total = draft.total.plus(residual).plus_bits(mode_bits - draft.mode_bits);
                draft.mode_bits = mode_bits;
                return;
            }
        }
        draft.truncate(start);
    }
    if draft.unit.partition == Partition::Whole && matches!(draft.blocks[0].syntax, MotionSyntax::Merged(_)) {
        draft.unit.mode = Mode::Skip;
    }
}

struct Tree<'a, S> {
    site: &'a Site<'a, S>,
    prediction: &'a Prediction<S>,
    room: &'a mut ResidualRoom,
    draft: &'a mut Draft,
    limits: TreeLimits,
    quantisers: Quantisers<'a>,
    least_bits: f32,
}

impl<S: Sample> Tree<'_, S> {
    fn node(&mut self, square: Square) -> RateDistortion {
        let site = self.site;
        let split = self.limits.split(square.log2_size, site.node.log2_size - square.log2_size);
        if split == Split::Forced {
            return self.quarters(square);
        }
        let start = self.draft.mark();
        let whole = self.leaf(square);
        if split == Split::Barred {
            return whole;
        }
        let [as_whole, as_divided] = site.models.prices(context::split_transform(square.log2_size));
        let whole = whole.plus_bits(as_whole);
        let middle = self.draft.mark();
        let tuning = site.job.tuning;
        let follows_source = site.coarsening < tuning.dividing_until && site.job.source_divides(square);
        if !(follows_source || (tuning.divides_transforms && middle.levels > start.levels)) {
            return whole;
        }
        let divided = self.quarters(square).plus_bits(as_divided);
        if divided.cost < whole.cost && self.draft.levels.len() > middle.levels {
            self.draft.remove(start, middle);
            divided
        } else {
            self.draft.truncate(middle);
            whole
        }
    }

    fn quarters(&mut self, square: Square) -> RateDistortion {
        (0..4).fold(RateDistortion::default(), |sum, index| sum.plus(self.node(square.quarter(index))))
    }

    /// The error that a block of this size must be worth to be transformed. Noise spread thinly over a large one is no use.
    #[inline(always)]
    fn least_bits(&self, log2_size: u8) -> f32 {
        let growth = THRESHOLD_GROWTH;
        self.least_bits * [1.0, 1.0, growth, growth * growth][usize::from(log2_size - 2)]
    }

    fn leaf(&mut self, square: Square) -> RateDistortion {
        let Self { site, prediction, .. } = *self;
        let depth = site.node.log2_size - square.log2_size;
        let mut transform = Transform::new(square, None);
        let worth = site.worths.mean(square);
        let mut total = RateDistortion::default();

        let chroma_flag_bits = site.models.prices(context::CHROMA_CODED + usize::from(depth.min(3)));
        let mut luma_flag_bits = site.models.prices(context::luma_coded(depth));
        if depth == 0 {
            // It is implied where chroma has no levels, which is the usual case.
            luma_flag_bits[1] = 0.0;
        }
        let error_bits = prediction.error_bits(site, Plane::Luma, square);
        if error_bits > self.least_bits(square.log2_size) {
            let area = square.rectangle();
            let ResidualRoom { coder, tiles: [tile, _] } = &mut *self.room;
            let aim = site.aim.at(Plane::Luma, area.x, area.y);
            blocks::take_difference(
                aim,
                prediction.at(Plane::Luma, area.x, area.y),
                square.log2_size,
                std::array::from_mut(tile),
            );
            let quantisers = &self.quantisers;
            let residual = Residual {
                samples: tile,
                component: 0,
                quantisers,
                worth: worth.luma,
                error_bits,
                flag_bits: luma_flag_bits,
            };
            total = coder.code(site, &residual, &mut transform, &mut self.draft.levels);
        } else {
            total = total.plus_bits(luma_flag_bits[0]);
        }

        if let Some(shared) = square.chroma() {
            let log2_size = shared.log2_size - 1;
            let least_bits = CHROMA_THRESHOLD * self.least_bits(log2_size);
            let is_worth_a_look = prediction.error_bits(site, Plane::Chroma, shared) > least_bits;
            let ResidualRoom { coder, tiles } = &mut *self.room;
            if is_worth_a_look {
                let area = shared.rectangle();
                let aim = site.aim.at(Plane::Chroma, area.x, area.y);
                blocks::take_difference(aim, prediction.at(Plane::Chroma, area.x, area.y), log2_size, tiles);
            }
            for (component, samples) in (1..).zip(&*tiles) {
                let error_bits = if is_worth_a_look {
                    blocks::sum_of_squares(samples, log2_size) as f32 * worth.chroma
                } else {
                    0.0
                };
                let quantisers = &self.quantisers;
                let residual = Residual {
                    samples,
                    component,
                    quantisers,
                    worth: worth.chroma,
                    error_bits,
                    flag_bits: chroma_flag_bits,
                };
                total = total.plus(match error_bits > least_bits {
                    true => coder.code(site, &residual, &mut transform, &mut self.draft.levels),
                    false => RateDistortion::of_bits(chroma_flag_bits[0]),
                });
            }
        }
        self.draft.transforms.push(transform);
        total
    }
}
