//! Transforms a block's residual, and chooses its levels by rate and distortion.

use super::draft::RateDistortion;
use super::site::Site;
use crate::dsp::accelerated;
use crate::hevc::decode::Quantisers;
use crate::hevc::dsp::{self, Tile, blocks};
use crate::hevc::entropy::Models;
use crate::hevc::entropy::residual::{
    BlockKind, CodedGroups, FLAGGED_LEVELS, HIDING_DISTANCE, LevelContexts, next_rice,
};
use crate::hevc::picture::{Level, Transform};
use crate::hevc::scan::ScanTable;
use crate::hevc::syntax::ScalingLists;
use crate::hevc::write::{Pricer, write_last, write_remainder};
use crate::picture::Sample;

/// Where the error of a block of 32x32 is worth fewer bits than this, only its lower frequencies are worked out.
const LEAST_FOR_ALL_FREQUENCIES: f32 = 1500.0;

/// One component of a transform block, to be coded.
pub struct Residual<'a> {
    pub samples: &'a Tile,
    pub component: usize,
    pub quantisers: &'a Quantisers<'a>,
    /// The bits that a unit of squared error is worth, and those that its whole error is.
    pub worth: f32,
    pub error_bits: f32,
    /// What its `cbf` takes as a zero and as a one.
    pub flag_bits: [f32; 2],
}

pub struct BlockCoder {
    coefficients: Tile,
}

impl BlockCoder {
    pub fn new() -> Self {
        Self { coefficients: Tile::ZERO }
    }

    /// Appends the levels that pay, if any, and counts them in `transform`. The result includes the flag.
    pub fn code<S: Sample>(
        &mut self,
        site: &Site<S>,
        residual: &Residual,
        transform: &mut Transform,
        levels: &mut Vec<Level>,
    ) -> RateDistortion {
        let kind = BlockKind::of(transform, residual.component);
        let log2_kept = match kind.log2_size {
            5 if residual.error_bits < LEAST_FOR_ALL_FREQUENCIES => 4,
            all => all,
        };
        let basis = residual.quantisers.basis(kind.log2_size, residual.component);
        (dsp::kernels::<S>().forward)(residual.samples, basis, 1 << log2_kept, &mut self.coefficients);

        // The transform gains 2^(15 - depth - log2_size) over an orthonormal one, and scaling undoes that with a step's own 2^-6.
        let log2_gain = 15 - S::BITS as i32 - i32::from(kind.log2_size);
        let gain = (1 << (log2_gain + 2)) as f32 / 4.0;
        let sample_step = residual.quantisers.scales[residual.component] as f32 / 64.0;
        let quantiser = Quantiser {
            kind,
            table: kind.scan.table(kind.log2_size),
            coefficients: &self.coefficients,
            models: site.models,
            factors: residual.quantisers.factors(kind.log2_size, residual.component),
            inverse_step: 1.0 / (sample_step * gain),
            weight: sample_step * sample_step * residual.worth,
            least_bits: site.job.tuning.least_level_bits,
        };
        let nothing = RateDistortion::of_bits(residual.flag_bits[0]);
        let groups = blocks::significant_groups(&self.coefficients, log2_kept, quantiser.least_magnitude());
        if groups == 0 {
            return nothing;
        }
        let start = levels.len();
        let hides_signs = site.slice.header.parameters.pps.residual.hides_signs;
        let coded = accelerated(
            #[inline(always)]
            || {
                let coded = quantiser.block(groups, levels).plus_bits(residual.flag_bits[1]);
                if hides_signs && coded.cost < nothing.cost {
                    coded.plus(quantiser.hide_signs(levels, start))
                } else {
                    coded
                }
            },
        );
        if coded.cost >= nothing.cost {
            levels.truncate(start);
            return nothing;
        }
        transform.level_counts[residual.component] = (levels.len() - start) as u16;
        coded
    }
}

struct Quantiser<'a> {
    kind: BlockKind,
    table: &'a ScanTable,
    /// In rows of 32.
    coefficients: &'a Tile,
    models: &'a Models,
    factors: Option<&'a [u8]>,
    /// These two are for a flat matrix. The weight is the bits that an error of one step is worth.
    inverse_step: f32,
    weight: f32,
    least_bits: f32,
}

/// A coefficient in steps, and the bits that an error of one step is worth there.
#[derive(Clone, Copy)]
struct Exact {
    steps: f32,
    weight: f32,
}

impl Exact {
    /// The change in its error from sending this magnitude.
    #[inline(always)]
    fn change(self, magnitude: u32) -> f32 {
        let magnitude = magnitude as f32;
        self.weight * magnitude * (magnitude - 2.0 * self.steps.abs())
    }
}

/// What the next level of a group will take depends on those before it.
#[derive(Clone, Copy)]
struct LevelPrices {
    contexts: LevelContexts,
    count: usize,
    rice: u32,
}

impl LevelPrices {
    /// With its sign.
    #[inline(always)]
    fn bits(&self, models: &Models, magnitude: u32) -> f32 {
        let mut bits = 1.0;
        let mut told_by_flags = 1;
        if self.count < FLAGGED_LEVELS {
            bits += models.price(self.contexts.over_1(), magnitude > 1);
            told_by_flags = 2;
            if magnitude > 1 && !self.contexts.has_seen_large() {
                bits += models.price(self.contexts.over_2, magnitude > 2);
                told_by_flags = 3;
            }
        }
        let remainder = magnitude.checked_sub(told_by_flags);
        bits + remainder
            .map_or(0.0, |remainder| Pricer::price(models, |pricer| write_remainder(pricer, remainder, self.rice)))
    }

    #[inline(always)]
    fn advance(&mut self, magnitude: u32) {
        if self.count < FLAGGED_LEVELS {
            self.contexts.advance(magnitude > 1);
        }
        self.count += 1;
        self.rice = next_rice(self.rice, magnitude);
    }
}

/// The best place so far for a block's last level.
#[derive(Clone, Copy)]
struct Ending {
    /// In the list of levels.
    first_kept: usize,
    /// What to add to the sum over all candidates.
    correction: RateDistortion,
}

impl Quantiser<'_> {
    /// Under this, a level of 1 would not pay for the least that one takes.
    #[inline(always)]
    fn least_magnitude(&self) -> i16 {
        let finest =
            self.factors.map_or(1.0, |factors| f32::from(factors[0].min(factors[1])) / f32::from(ScalingLists::FLAT));
        let steps = finest * 0.5 + self.least_bits / (2.0 * self.weight * finest);
        (steps / self.inverse_step).max(1.0) as i16
    }

    #[inline(always)]
    fn coefficient(&self, index: usize) -> i16 {
        let place = self.table.places[index % 1024];
        self.coefficients.0[(32 * usize::from(place.y) + usize::from(place.x)) % 1024]
    }

    #[inline(always)]
    fn exact(&self, index: usize) -> Exact {
        let steps = f32::from(self.coefficient(index)) * self.inverse_step;
        let Some(factors) = self.factors else { return Exact { steps, weight: self.weight } };
        let place = self.table.places[index % 1024];
        let factor = factors[(usize::from(place.y) << self.kind.log2_size) + usize::from(place.x)];
        let factor = f32::from(factor) / f32::from(ScalingLists::FLAT);
        Exact { steps: steps / factor, weight: self.weight * factor * factor }
    }

    /// Looks only at the groups in `candidates`.
    ///
    /// From the last coefficient to the first, each takes the best of its nearest level, the one below and zero, as CABAC
    /// would price it there. A group that does not pay is dropped, and the block ends where the sum is least.
    #[inline(always)]
    fn block(&self, candidates: u64, levels: &mut Vec<Level>) -> RateDistortion {
        let start = levels.len();
        let least = self.least_magnitude().unsigned_abs();
        let group_number = |bit: usize| usize::from(self.table.indices[(128 * (bit / 8) + 4 * (bit % 8)) % 1024]) / 16;
        let last_group = crate::bits::ones(candidates).map(group_number).max().unwrap_or(0);
        let mut all = RateDistortion::default();
        let mut ending = Ending { first_kept: start, correction: RateDistortion { bits: 0.0, cost: f32::INFINITY } };
        let mut coded = CodedGroups::default();
        let mut follows_large = false;
        for number in (0..=last_group).rev() {
            let group = self.table.groups[number % 64];
            let pattern = coded.pattern(group);
            let flag_bits = if number == 0 { [0.0; 2] } else { self.models.prices(self.kind.group_context(pattern)) };
            if number > 0 && candidates & CodedGroups::bit(group) == 0 {
                all = all.plus_bits(flag_bits[0]);
                continue;
            }
            let contexts = self.kind.significance_contexts(number, pattern);
            let mut prices =
                LevelPrices { contexts: self.kind.level_contexts(number, follows_large), count: 0, rice: 0 };
            let before = levels.len();
            let mut own_all = all.plus_bits(flag_bits[1]);
            let mut own_ending = ending;
            let mut zero_bits = 0.0;
            for index in (16 * number..16 * number + 16).rev() {
                let [as_zero, as_level] = self.models.prices(contexts[index % 16].into());
                if self.coefficient(index).unsigned_abs() < least {
                    zero_bits += as_zero;
                    continue;
                }
                let (level, own) = self.level(index, &prices);
                if own.cost + as_level >= as_zero {
                    zero_bits += as_zero;
                    continue;
                }
                own_all = own_all.plus_bits(std::mem::take(&mut zero_bits));
                // A last position takes a few bits at least, so most levels need not price theirs.
                if -own_all.cost < own_ending.correction.cost {
                    let last_bits = Pricer::price(self.models, |pricer| {
                        write_last(pricer, self.kind, self.table.places[index % 1024])
                    });
                    let correction = RateDistortion::of_bits(last_bits - as_level).minus(own_all);
                    if correction.cost < own_ending.correction.cost {
                        own_ending = Ending { first_kept: levels.len(), correction };
                    }
                }
                own_all = own_all.plus(own).plus_bits(as_level);
                prices.advance(level.value.unsigned_abs().into());
                levels.push(level);
            }
            own_all = own_all.plus_bits(zero_bits);
            if number == 0 || (prices.count > 0 && own_all.cost < all.cost + flag_bits[0]) {
                all = own_all;
                ending = own_ending;
                coded.0 |= CodedGroups::bit(group);
                follows_large = prices.contexts.has_seen_large();
            } else {
                all = all.plus_bits(flag_bits[0]);
                levels.truncate(before);
            }
        }
        levels.drain(start..ending.first_kept);
        all.plus(ending.correction)
    }

    /// The best that is not zero, with what it comes to beyond its significance.
    #[inline(always)]
    fn level(&self, index: usize, prices: &LevelPrices) -> (Level, RateDistortion) {
        let exact = self.exact(index);
        let outcome = |magnitude: u32| {
            let bits = prices.bits(self.models, magnitude);
            RateDistortion { bits, cost: bits + exact.change(magnitude) }
        };
        let mut magnitude = ((exact.steps.abs() + 0.5) as i32).clamp(1, i32::from(i16::MAX) - 1) as u32;
        let mut best = outcome(magnitude);
        if magnitude > 1 && exact.steps.abs() < magnitude as f32 {
            let lower = outcome(magnitude - 1);
            if lower.cost < best.cost {
                magnitude -= 1;
                best = lower;
            }
        }
        let value = if exact.steps < 0.0 { -(magnitude as i16) } else { magnitude as i16 };
        (Level { index: index as u16, value }, best)
    }

    /// Gives each group of the levels from `start` on the parity that tells its hidden sign (H.265 7.4.9.11).
    #[inline(always)]
    fn hide_signs(&self, levels: &mut Vec<Level>, mut start: usize) -> RateDistortion {
        let mut total = RateDistortion::default();
        while let Some(last) = levels.get(start).map(|level| level.index) {
            let count = levels[start..].iter().take_while(|level| level.index / 16 == last / 16).count();
            let group = &levels[start..][..count];
            let first = group[count - 1];
            let mut end = start + count;
            if last - first.index >= HIDING_DISTANCE {
                total = total.plus_bits(-1.0);
                let is_odd = group.iter().fold(0, |parity, level| parity ^ level.value) & 1 == 1;
                if is_odd != (first.value < 0) {
                    let before = levels.len();
                    total = total.plus(self.change_parity(levels, start..end));
                    end = end + levels.len() - before;
                }
            }
            start = end;
        }
        total
    }

    /// Moves one coefficient of a group by a step, wherever that costs least and leaves the group's ends where they are.
    fn change_parity(&self, levels: &mut Vec<Level>, group: std::ops::Range<usize>) -> RateDistortion {
        /// About what it takes to go from 0 to 1, from 1 to 2, and on from there.
        const STEP_BITS: [f32; 3] = [4.0, 2.2, 1.4];
        let last = levels[group.start].index;
        let first = levels[group.end - 1].index;
        let mut best = RateDistortion { bits: 0.0, cost: f32::INFINITY };
        let mut change = (group.start, levels[group.start]);
        let mut at = group.start;
        for index in (first..=last).rev() {
            let exact = self.exact(index.into());
            let magnitude = if levels[at].index == index { u32::from(levels[at].value.unsigned_abs()) } else { 0 };
            let least = u32::from(index == first || index == last);
            let lower = (magnitude > least).then(|| (magnitude - 1, -STEP_BITS[(magnitude as usize - 1).min(2)]));
            for (other, bits) in
                [Some((magnitude + 1, STEP_BITS[(magnitude as usize).min(2)])), lower].into_iter().flatten()
            {
                let cost = bits + exact.change(other) - exact.change(magnitude);
                if cost < best.cost {
                    best = RateDistortion { bits, cost };
                    change =
                        (at, Level { index, value: if exact.steps < 0.0 { -(other as i16) } else { other as i16 } });
                }
            }
            at += usize::from(magnitude > 0);
        }
        let (at, level) = change;
        if levels[at].index != level.index {
            levels.insert(at, level);
        } else if level.value == 0 {
            levels.remove(at);
        } else {
            levels[at] = level;
        }
        best
    }
}
