//! Rounds a viewer's rate down to one that others have too, where that saves an encoder.

use containers::Bitrate;
use parking_lot::Mutex;
use std::collections::HashMap;

/// Each rung's rate over the next one's: usually, and when the CPU is short.
const SPACING: [f64; 2] = [0.87, 0.55];
/// Viewers whose rates change with every picture share little, so they are rounded only when there are more than this.
const FEW: usize = 4;

/// What a viewer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Claim {
    rung: i32,
    coarse: bool,
    focus: Option<u64>,
    /// A rate that stays as it is.
    fixed: Option<u64>,
}

#[derive(Default)]
pub struct Ladder(Mutex<Claims>);

/// A claim's rung, coarseness and focus.
type Rung = (i32, bool, Option<u64>);

#[derive(Default)]
struct Claims {
    total: usize,
    /// For each rung and focus, how many ask for each fixed rate, or for none.
    rungs: HashMap<Rung, HashMap<Option<u64>, usize>>,
}

impl Claim {
    pub fn new(rate: Bitrate, is_fixed: bool, focus: Option<u64>, coarse: bool) -> Self {
        let rung = (rate.0.ln() / -SPACING[usize::from(coarse)].ln()).floor() as i32;
        Self { rung, coarse, focus, fixed: is_fixed.then_some(rate.0.to_bits()) }
    }

    fn rung_rate(self) -> Bitrate {
        Bitrate(SPACING[usize::from(self.coarse)].powi(-self.rung))
    }

    fn place(self) -> (i32, bool, Option<u64>) {
        (self.rung, self.coarse, self.focus)
    }
}

impl Ladder {
    /// Replaces a viewer's claim. If others are on its rung, returns the rate to share with them.
    pub fn claim(&self, held: &mut Option<Claim>, new: Option<Claim>) -> Option<Bitrate> {
        let all = &mut *held.or(new).map(|_| self.0.lock())?;
        if *held != new {
            if let Some((old, rates)) = held.and_then(|old| Some((old, all.rungs.get_mut(&old.place())?))) {
                rates.entry(old.fixed).and_modify(|count| *count -= 1);
                rates.retain(|_, count| *count > 0);
                if rates.is_empty() {
                    all.rungs.remove(&old.place());
                }
            }
            new.into_iter()
                .for_each(|new| *all.rungs.entry(new.place()).or_default().entry(new.fixed).or_default() += 1);
            all.total = all.total + usize::from(new.is_some()) - usize::from(held.is_some());
            *held = new;
        }
        let (claim, rates) = (new?, all.rungs.get(&new?.place())?);
        let changing = rates.get(&None).copied().unwrap_or(0);
        let (fixed_rates, changing) =
            (rates.len() - changing.min(1), if all.total > FEW || claim.coarse { changing } else { 0 });
        // In a crowd, others are about to come to this rung, and should find its rendition under way.
        let awaits_others = all.total > FEW && claim.focus.is_none() && rates.values().sum::<usize>() == 1;
        match claim.fixed {
            Some(_) if awaits_others => Some(claim.rung_rate()),
            Some(rate) if fixed_rates == 1 && changing == 0 => {
                (rates[&claim.fixed] > 1).then_some(Bitrate(f64::from_bits(rate)))
            }
            None if changing == 0 || changing + fixed_rates < 2 => None,
            _ => Some(claim.rung_rate()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_rounded_only_to_share_and_by_under_15_percent() {
        let (ladder, mut held) = (Ladder::default(), [None; 200]);
        let mut ask = |viewer: usize, rate: f64| {
            ladder.claim(&mut held[viewer], Some(Claim::new(Bitrate(rate), true, None, false)))
        };
        assert_eq!([ask(0, 2e6), ask(1, 2e6), ask(2, 3e6)], [None, Some(Bitrate(2e6)), None]);
        let wanted = |viewer: usize| 1e6 + 15e3 * viewer as f64;
        let rounds = [(); 2].map(|()| {
            (0..200).map(|viewer| ask(viewer, wanted(viewer)).map_or(wanted(viewer), |rate| rate.0)).collect::<Vec<_>>()
        });
        assert!(rounds[1].iter().enumerate().all(|(viewer, rate)| (0.85..=1.0).contains(&(rate / wanted(viewer)))));
        assert!(rounds[1].chunk_by(f64::eq).count() <= 11);
        held.iter_mut().for_each(|held| _ = ladder.claim(held, None));
        assert!(ladder.0.lock().rungs.is_empty());
    }
}
