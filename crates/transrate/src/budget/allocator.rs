//! Finds the one step at which streams together fill a budget.

use super::demand::Demand;
use containers::Bitrate;

/// The steps that are searched, as powers of two. They reach past a curve's ends by more than any weight does.
const FINEST_OCTAVE: f32 = -16.0;
const COARSEST_OCTAVE: f32 = 24.0;
/// They leave a step known to 0.01%.
const BISECTIONS: usize = 19;
/// Recoding adds an error of its own, so a stream that would keep this share of its rate is better left as it is.
const KEEPING: f64 = 0.85;
/// The same for one that is being recoded.
const RETURNING: f64 = 0.97;

/// What a stream gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    pub rate: Bitrate,
    /// The budget holds it to that rate. Else it passes untouched, or keeps to its own limit.
    pub is_binding: bool,
}

impl Share {
    /// The rate that the stream must be held to, if any.
    pub fn limit(self) -> Option<Bitrate> {
        self.is_binding.then_some(self.rate)
    }
}

#[derive(Debug)]
pub struct Allocation {
    /// In the order of the demands.
    pub shares: Vec<Share>,
    /// That of a stream of the usual weight. None if all fit, or if not even the floors do.
    pub step: Option<f32>,
}

/// The shares add up to no more than `budget`, unless what cannot shrink does.
pub fn allocate(budget: Bitrate, demands: &[Demand]) -> Allocation {
    let sum = |rate: fn(&Demand) -> Bitrate| demands.iter().map(|demand| rate(demand).0).sum::<f64>();
    let share = |demand: &Demand, rate: Bitrate| Share { rate, is_binding: rate < demand.most() };
    if sum(Demand::most) <= budget.0 {
        return Allocation { shares: demands.iter().map(|demand| share(demand, demand.most())).collect(), step: None };
    }
    if sum(Demand::least) >= budget.0 {
        // All video goes under its floor in the same proportion.
        let kept = ((budget.0 - sum(unyielding)) / (sum(Demand::least) - sum(unyielding)).max(1.0)).clamp(0.0, 1.0);
        let rate =
            |demand: &Demand| Bitrate(demand.least().0 - (1.0 - kept) * (demand.least().0 - unyielding(demand).0));
        return Allocation { shares: demands.iter().map(|demand| share(demand, rate(demand))).collect(), step: None };
    }

    // Sparing a stream is a leap in its rate, so the others' step is found again once it is settled which are spared.
    let rate =
        |demand: &Demand, step: f32, is_spared: bool| if is_spared { demand.source } else { demand.rate_at(step) };
    let first_step =
        finest_step(budget, |step| demands.iter().map(|demand| rate(demand, step, is_spared(demand, step)).0).sum());
    let spared: Vec<_> = demands.iter().map(|demand| is_spared(demand, first_step)).collect();
    let rates_at = |step: f32| demands.iter().zip(&spared).map(move |(demand, &spared)| rate(demand, step, spared));
    let step = finest_step(budget, |step| rates_at(step).map(|rate| rate.0).sum());
    let shares = demands.iter().zip(rates_at(step)).map(|(demand, rate)| share(demand, rate)).collect();
    Allocation { shares, step: Some(step) }
}

fn unyielding(demand: &Demand) -> Bitrate {
    demand.fixed.min(demand.least())
}

/// Whether it is left untouched at this step.
fn is_spared(demand: &Demand, step: f32) -> bool {
    let threshold = if demand.is_shrunk { RETURNING } else { KEEPING };
    let rate = demand.rate_at(step);
    demand.most() == demand.source && rate > demand.floor && rate.0 >= threshold * demand.source.0
}

/// `total` must not rise with the step.
fn finest_step(budget: Bitrate, total: impl Fn(f32) -> f64) -> f32 {
    let mut too_fine = FINEST_OCTAVE;
    let mut fitting = COARSEST_OCTAVE;
    for _ in 0..BISECTIONS {
        let middle = (too_fine + fitting) / 2.0;
        if total(middle.exp2()) <= budget.0 {
            fitting = middle;
        } else {
            too_fine = middle;
        }
    }
    fitting.exp2()
}
