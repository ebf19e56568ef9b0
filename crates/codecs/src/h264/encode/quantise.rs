//! Chooses a block's levels by rate and distortion.

use super::prices::BlockPrices;
use crate::h264::dsp::Coefficients;
use crate::h264::entropy::Block;
use crate::h264::entropy::cabac::contexts::LevelHistory;
use crate::h264::scaling::{Lattice, Norms};

/// The largest that CAVLC can say in every profile.
const LARGEST_LEVEL: f32 = 2063.0;

/// What sending some levels comes to, against sending none.
#[derive(Clone, Copy, Default)]
pub struct RateDistortion {
    pub bits: f32,
    /// Those bits, less the squared error that they remove at the price of a bit. Below zero, they pay.
    pub cost: f32,
}

impl RateDistortion {
    #[inline(always)]
    pub fn add(&mut self, other: Self) {
        self.bits += other.bits;
        self.cost += other.cost;
    }

    #[inline(always)]
    pub fn with_overhead(self, bits: f32) -> Self {
        Self { bits: self.bits + bits, cost: self.cost + bits }
    }

    #[inline(always)]
    pub fn pays(self) -> bool {
        self.cost < 0.0
    }
}

#[derive(Clone, Copy, Default)]
pub struct Quantised {
    /// A bit for each scan position that has a level.
    pub significant: u64,
    pub rate_distortion: RateDistortion,
}

/// For the blocks of one plane of one macroblock.
#[derive(Clone, Copy)]
pub struct Quantiser<'a> {
    pub lattice: Lattice<'a>,
    pub norms: &'a Norms,
    /// The bits that a unit of squared error is worth.
    pub worth: f32,
}

impl Quantiser<'_> {
    /// Looks only at the scan positions in `candidates`.
    ///
    /// From the last to the first, each takes the best of its nearest level, the one below and zero, as CABAC would
    /// price it there. The block then ends where the sum is least.
    #[inline(always)]
    pub fn block(
        &self,
        block: Block,
        mut candidates: u64,
        prices: &BlockPrices,
        coefficients: &Coefficients,
        levels: &mut Coefficients,
    ) -> Quantised {
        let mut history = LevelHistory::default();
        let mut significant = 0u64;
        // Of the levels so far.
        let mut all = RateDistortion::default();
        // The best end so far: the levels up to it, and what to add to `all` at the finish for their sum.
        let mut kept = 0;
        let mut correction = RateDistortion { bits: 0.0, cost: f32::INFINITY };
        while candidates != 0 {
            let position = candidates.ilog2() as usize;
            candidates ^= 1 << position;
            let slot = block.slot(position);
            let coefficient = coefficients.0[slot];
            let step = self.lattice.unit(slot) as f32 * self.norms.inverse[slot % 128];
            let exact = f32::from(coefficient).abs() * self.norms.forward[slot % 128] / step;
            let weight = step * step * self.worth;
            let rate_distortion = |size: f32| {
                let bits = prices.significant[position] + prices.level(history, size);
                RateDistortion { bits, cost: bits + weight * size * (size - 2.0 * exact) }
            };
            let mut size = (exact + 0.5).floor().clamp(1.0, LARGEST_LEVEL);
            let mut own = rate_distortion(size);
            if size > 1.0 && rate_distortion(size - 1.0).cost < own.cost {
                size -= 1.0;
                own = rate_distortion(size);
            }
            if !own.pays() {
                continue;
            }
            let ending = prices.ending[position];
            if ending - all.cost < correction.cost {
                correction = RateDistortion { bits: ending - all.bits, cost: ending - all.cost };
                kept = u64::MAX >> (63 - position);
            }
            all.add(own);
            significant |= 1 << position;
            history = history.after(size > 1.0);
            levels.0[slot] = size.copysign(coefficient.into()) as i16;
        }
        all.add(correction);
        let rate_distortion = all.with_overhead(prices.coded);
        if rate_distortion.pays() {
            Quantised { significant: significant & kept, rate_distortion }
        } else {
            Quantised::default()
        }
    }
}
