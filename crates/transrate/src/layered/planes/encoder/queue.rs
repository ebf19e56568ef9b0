//! The order in which macroblocks get their planes, which is what makes every cut an even one.

use super::residue::Offer;
use crate::layered::planes::digits::Plane;

/// A pass has at least so many bits, and this share of all before it. Shorter ones would spend more on addresses.
const LEAST_PASS_BITS: f32 = 4000.0;
const PASS_GROWTH: f32 = 0.4;
/// An offer's urgency is the error that each of its bits removes, times its macroblock's error to this power. The first
/// alone gives the best PSNR, and the second evens the picture out.
const EVENNESS: f32 = 0.4;
/// A bit seldom removes more than this share of a macroblock's error.
const BEST_YIELD: f32 = 1.0 / 80.0;
/// Nor, in the next plane, more than this share of the last one's squared amplitude.
const BEST_NEXT_YIELD: f32 = 1.0 / 16.0;

/// A macroblock's squared errors before any digit.
#[derive(Clone, Copy)]
pub struct Errors {
    pub luma: f32,
    pub whole: f32,
}

/// A macroblock that makes no offer, and at first is not even transformed, until its turn may have come. For many, it
/// never does.
pub struct Dormant {
    /// The most that its next offer is likely to have.
    urgency: f32,
    pub address: usize,
    /// Of its last digits.
    pub plane: Option<Plane>,
}

#[derive(Clone, Copy)]
struct Rank {
    urgency: f32,
    bits: f32,
    /// Its place among the offers.
    offer: usize,
}

pub struct Queue<'a> {
    is_even: bool,
    focus: Option<&'a [f32]>,
    /// The most urgent of each come last, once they are sorted.
    dormant: Vec<Dormant>,
    ranks: Vec<Rank>,
    offers: Vec<Offer>,
    /// Of the passes so far.
    bits: f32,
}

impl<'a> Queue<'a> {
    /// Unless it `is_even`, a pass is a whole plane. `focus` has the factor on each macroblock's step.
    pub fn new(is_even: bool, focus: Option<&'a [f32]>, errors: &[Errors]) -> Self {
        let mut queue = Self { is_even, focus, dormant: Vec::new(), ranks: Vec::new(), offers: Vec::new(), bits: 0.0 };
        let dormant = |(address, errors): (usize, &Errors)| {
            let urgency =
                if is_even { queue.urgency(address, BEST_YIELD * errors.whole, errors.luma) } else { f32::MAX };
            Dormant { urgency, address, plane: None }
        };
        queue.dormant = errors.iter().enumerate().map(dormant).collect();
        queue
    }

    fn urgency(&self, address: usize, gain_per_bit: f32, luma_error: f32) -> f32 {
        let weight = self.focus.map_or(1.0, |factors| factors[address].powi(-2));
        weight * gain_per_bit * (weight * luma_error.max(1.0)).powf(EVENNESS)
    }

    #[inline(always)]
    pub fn extend(&mut self, offer: Option<Offer>) {
        let Some(offer) = offer else { return };
        let urgency = match self.is_even {
            true => self.urgency(offer.address, offer.gain / offer.bits, offer.error),
            false => offer.plane.0.into(),
        };
        self.ranks.push(Rank { urgency, bits: offer.bits, offer: self.offers.len() });
        self.offers.push(offer);
    }

    /// For a macroblock whose offer has been taken.
    pub fn rest(&mut self, taken: &Offer) {
        let gain_per_bit = BEST_NEXT_YIELD * taken.plane.squared_amplitude();
        let urgency = self.urgency(taken.address, gain_per_bit, taken.error - taken.luma_gain);
        let urgency = if self.is_even { urgency } else { f32::MAX };
        self.dormant.push(Dormant { urgency, address: taken.address, plane: Some(taken.plane) });
    }

    /// The least urgency in the next pass, or zero if the offers do not fill one.
    fn bar(&mut self) -> f32 {
        self.ranks.sort_by_key(|rank| rank.urgency.to_bits());
        let mut room = if self.is_even { LEAST_PASS_BITS.max(PASS_GROWTH * self.bits) } else { 0.0 };
        for rank in self.ranks.iter().rev() {
            room -= rank.bits;
            if room < 0.0 {
                return rank.urgency;
            }
        }
        0.0
    }

    /// Some macroblocks that must make their offers before the next pass, in raster order. Ask until there are none.
    pub fn wake(&mut self) -> Vec<Dormant> {
        const BATCH: usize = 64;
        let bar = self.bar();
        self.dormant.sort_by_key(|own| own.urgency.to_bits());
        let due = self.dormant.partition_point(|own| own.urgency < bar);
        let first = due.max(self.dormant.len().saturating_sub(BATCH.max(self.ranks.len() / 2)));
        let mut woken = self.dormant.split_off(first);
        woken.sort_unstable_by_key(|own| own.address);
        woken
    }

    /// In the order to code them. It is empty when nothing is left to send.
    pub fn next_pass(&mut self) -> Vec<Offer> {
        let bar = self.bar();
        let first = self.ranks.partition_point(|rank| rank.urgency < bar);
        let mut ranks = self.ranks.split_off(first);
        self.bits += ranks.iter().map(|rank| rank.bits).sum::<f32>();
        ranks.sort_by_cached_key(|rank| {
            (std::cmp::Reverse(self.offers[rank.offer].plane), self.offers[rank.offer].address)
        });
        ranks.iter().map(|rank| self.offers[rank.offer]).collect()
    }
}
