//! Chooses each macroblock's loop, by what the high-quality reference gains and what its drift is likely to cost.

use crate::layered::planes::Basis;
use crate::layered::planes::modes::Mode;
use crate::layered::planes::samples::{Samples, correlation};

/// What it takes to say that a macroblock has another mode than the usual.
const EXCEPTION_BITS: f32 = 10.0;
/// Drift that is not ended is taken to last for so many pictures.
const DRIFT_LIFE: f32 = 2.0;
/// What is left of drift after a prediction between samples.
const SMOOTHING: f32 = 0.85;

/// Sums over a macroblock, in squared samples.
#[derive(Clone, Copy)]
pub struct Energies {
    surplus: f32,
    /// Of the products of the surplus and the difference that it predicts.
    agreement: f32,
}

impl Energies {
    /// Both are in halves of a sample.
    #[inline(always)]
    pub fn of(difference: &Samples, surplus: &Samples) -> Self {
        Self { surplus: correlation(surplus, surplus) / 4.0, agreement: correlation(difference, surplus) / 4.0 }
    }
}

#[derive(Clone, Copy)]
pub struct Pricing {
    /// The squared error that a bit is worth.
    pub bit_price: f32,
    /// See `PlaneBudget`.
    pub shortfall: f32,
}

/// For each macroblock, the energy of all the digits that its surplus stems from. A receiver that misses a share of them
/// drifts by that share.
#[derive(Default)]
pub struct Drift(Vec<f32>);

impl Drift {
    /// Follows the vectors of the next picture.
    pub fn advance(&mut self, basis: Basis) {
        let geometry = basis.frame.geometry();
        let moved =
            |at: usize, quarters: i32, count: usize| (at as i32 + ((quarters + 32) >> 6)).clamp(0, count as i32 - 1);
        let inherited = basis.lineages.iter().enumerate().map(|(address, lineage)| {
            let offset = lineage.offset.filter(|_| basis.carried.is_some())?;
            let column = moved(address % geometry.columns, offset.x, geometry.columns) as usize;
            let row = moved(address / geometry.columns, offset.y, geometry.rows) as usize;
            let share = if (offset.x | offset.y) % 4 == 0 { 1.0 } else { SMOOTHING };
            Some(share * self.0.get(row * geometry.columns + column)?)
        });
        self.0 = inherited.map(Option::unwrap_or_default).collect();
    }

    #[inline(always)]
    pub fn choose(&self, address: usize, usual: Mode, energies: Energies, pricing: Pricing) -> Mode {
        let drift = pricing.shortfall * self.0[address];
        // What a share of the surplus saves, and what it brings of drift over so many pictures.
        let saving = |share: f32| share * (2.0 * energies.agreement - share * energies.surplus);
        let cost = |mode: &Mode| {
            let shown = f32::from(mode.shown_halves()) / 2.0;
            let kept = f32::from(mode.kept_halves()) / 2.0;
            let now = shown * shown * drift - saving(shown);
            // What is not kept must be sent again, and a share of that is missed again.
            let later = DRIFT_LIFE * kept * kept * (drift - pricing.shortfall * energies.surplus) - saving(kept);
            now + later + if *mode == usual { 0.0 } else { EXCEPTION_BITS * pricing.bit_price }
        };
        let mut best = usual;
        for mode in Mode::ALL {
            if cost(&mode) < cost(&best) {
                best = mode;
            }
        }
        best
    }

    #[inline(always)]
    pub fn inherit(&mut self, address: usize, mode: Mode) {
        self.0[address] *= f32::from(mode.kept_halves()).powi(2) / 4.0;
    }

    #[inline(always)]
    pub fn add(&mut self, address: usize, energy: f32) {
        self.0[address] += energy;
    }
}
