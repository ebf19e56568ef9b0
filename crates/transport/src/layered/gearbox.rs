//! Decides, before each picture, which links are in which gear, and what each gear's base may take.
//!
//! A gear's base follows its slowest link. Links of like rates share one gear; the lower gear runs only while they are
//! far apart.

use super::demand::Demand;
use super::picture::Gear;
use std::collections::BTreeMap;

/// A second gear starts where it can be so many times as fast as the first, and stops under the second ratio.
const FORKING_RATIO: f64 = 1.7;
const MERGING_RATIO: f64 = 1.35;
/// Links change gear only if that raises the merit by this factor.
const LEAST_MERIT_GAIN: f64 = 1.2;
/// Between key pictures, in seconds: where a link is silent, and where all can ask for one.
const SILENT_KEY_SECONDS: f64 = 2.0;
const KEY_SECONDS: f64 = 10.0;
/// A key picture or a switching frame that one link asks for is paid for by others too, so they are this far apart.
const SHARED_PAUSE_SECONDS: f64 = 1.5;
const LONE_PAUSE_SECONDS: f64 = 0.3;

/// What one gear's links can take of a picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// Whose last picture it is predicted from.
    pub reference: Gear,
    /// A link has just come into it, which lacks its high-quality reference.
    pub is_fresh: bool,
    pub base_rate: f64,
    /// Of enhancement: for the fastest link, and for the high-quality reference.
    pub bytes: usize,
    pub reference_bytes: usize,
    /// The share of the reference that a link misses, on average.
    pub shortfall: f32,
}

/// The plan for one picture.
#[derive(Clone, Debug)]
pub struct Shift {
    pub is_key: bool,
    pub upper: Load,
    pub lower: Option<Load>,
    /// By link. One that has just come has none until a key picture.
    pub gears: BTreeMap<u64, Gear>,
}

#[derive(Default)]
pub struct Gearbox {
    gears: BTreeMap<u64, Gear>,
    /// The lower gear had a last picture.
    has_lower: bool,
    since_key: f64,
    since_switch: f64,
}

/// The sum over the links of how much faster their base is than a single one would be, in octaves.
fn merit(upper_rates: impl Iterator<Item = f64> + Clone, slowest: f64) -> f64 {
    let ratio = upper_rates.clone().reduce(f64::min).unwrap_or(slowest) / slowest;
    if ratio < MERGING_RATIO { 0.0 } else { upper_rates.count() as f64 * ratio.log2() }
}

/// A link that is lost goes along with the slowest that is not.
fn with_lost_links_replaced(links: &BTreeMap<u64, Demand>) -> BTreeMap<u64, Demand> {
    let present = links.values().filter(|demand| !demand.is_lost);
    let slowest = present.min_by(|a, b| a.base_rate().total_cmp(&b.base_rate()));
    let stand_in = |demand: &Demand| *slowest.filter(|_| demand.is_lost).unwrap_or(demand);
    links.iter().map(|(link, demand)| (*link, stand_in(demand))).collect()
}

impl Gearbox {
    /// For a picture that lasts so many seconds. None without links.
    pub fn shift(&mut self, links: &BTreeMap<u64, Demand>, seconds: f64, needs_key: bool) -> Option<Shift> {
        let links = &with_lost_links_replaced(links);
        self.gears.retain(|link, _| links.contains_key(link));
        let is_key = needs_key || self.gears.is_empty() || self.is_key_due(links, seconds);
        let before = self.gears.clone();
        if is_key {
            self.gears = links.keys().map(|&link| (link, before.get(&link).copied().unwrap_or(Gear::Upper))).collect();
        }
        let wanted = self.wanted(links);
        self.reassign(links, wanted, is_key);
        let has_moved = |from: Gear, to: Gear| self.links_in(to).any(|link| before.get(&link) == Some(&from));
        let has_risen = has_moved(Gear::Lower, Gear::Upper);
        let has_fallen = has_moved(Gear::Upper, Gear::Lower);
        let upper_reference = if has_risen { Gear::Lower } else { Gear::Upper };
        let lower_reference = if self.has_lower { Gear::Lower } else { Gear::Upper };
        let upper = self.load(links, Gear::Upper, seconds)?;
        let upper = Load { reference: upper_reference, is_fresh: is_key || has_risen, ..upper };
        let lower = self.load(links, Gear::Lower, seconds);
        let lower = lower.map(|load| Load { reference: lower_reference, is_fresh: is_key || has_fallen, ..load });
        self.has_lower = lower.is_some();
        self.since_key = seconds + if is_key { 0.0 } else { self.since_key };
        self.since_switch = seconds + if is_key || has_risen { 0.0 } else { self.since_switch };
        Some(Shift { is_key, upper, lower, gears: self.gears.clone() })
    }

    fn links_in(&self, gear: Gear) -> impl Iterator<Item = u64> + Clone {
        self.gears.iter().filter(move |(_, own)| **own == gear).map(|(link, _)| *link)
    }

    fn is_key_due(&self, links: &BTreeMap<u64, Demand>, seconds: f64) -> bool {
        let is_asked_for = links.iter().any(|(link, demand)| demand.wants_key || !self.gears.contains_key(link));
        let interval = match links.len() {
            1 if is_asked_for => LONE_PAUSE_SECONDS,
            _ if is_asked_for => SHARED_PAUSE_SECONDS,
            _ if links.values().any(|demand| demand.is_silent) => SILENT_KEY_SECONDS,
            _ => KEY_SECONDS,
        };
        self.since_key + seconds / 2.0 > interval
    }

    /// Where the links would best be.
    fn wanted(&self, links: &BTreeMap<u64, Demand>) -> BTreeMap<u64, Gear> {
        let rate = |link: &u64| links[link].base_rate();
        let mut rates: Vec<f64> = self.gears.keys().map(rate).collect();
        rates.sort_by(f64::total_cmp);
        let slowest = rates.first().copied().unwrap_or(1.0);
        let merit_from = |at: &usize| (rates.len() - at) as f64 * (rates[*at] / slowest).log2();
        let best = (0..rates.len())
            .filter(|&at| rates[at] >= FORKING_RATIO * slowest)
            .max_by(|a, b| merit_from(a).total_cmp(&merit_from(b)));
        let present_merit = merit(self.links_in(Gear::Upper).map(|link| rate(&link)), slowest);
        let least_upper_rate = match best {
            Some(at) if merit_from(&at) > LEAST_MERIT_GAIN * present_merit => rates[at],
            _ if present_merit > 0.0 => return self.gears.clone(),
            _ => slowest,
        };
        let gear = |link: &u64| if rate(link) >= least_upper_rate { Gear::Upper } else { Gear::Lower };
        self.gears.keys().map(|link| (*link, gear(link))).collect()
    }

    /// Down is free, and up takes a switching frame. A player can follow neither, unless the gear that it goes to
    /// starts from the picture that it holds.
    fn reassign(&mut self, links: &BTreeMap<u64, Demand>, wanted: BTreeMap<u64, Gear>, is_key: bool) {
        let may_fall = |link: &u64| is_key || !self.has_lower || !links[link].is_silent;
        for (link, gear) in self.gears.iter_mut().filter(|(link, _)| wanted[link] == Gear::Lower) {
            if may_fall(link) {
                *gear = Gear::Lower;
            }
        }
        let is_upper_empty = self.links_in(Gear::Upper).next().is_none();
        let has_player = self.links_in(Gear::Upper).any(|link| links[&link].is_silent);
        if is_key || is_upper_empty || (!has_player && self.since_switch >= SHARED_PAUSE_SECONDS) {
            self.gears.extend(wanted.into_iter().filter(|(_, gear)| *gear == Gear::Upper));
        }
    }

    fn load(&self, links: &BTreeMap<u64, Demand>, gear: Gear, seconds: f64) -> Option<Load> {
        let demands = || self.links_in(gear).map(|link| &links[&link]);
        let base_rate = demands().map(Demand::base_rate).reduce(f64::min)?;
        let mut allowances: Vec<_> = demands().map(|demand| demand.enhancement_bytes(base_rate, seconds)).collect();
        allowances.sort_unstable();
        let reference_bytes = allowances[(allowances.len() - 1) / 2];
        let missed = |demand: &Demand| {
            let share = demand.enhancement_bytes(base_rate, seconds) as f64 / reference_bytes.max(1) as f64;
            1.0 - share.min(1.0) * (1.0 - demand.loss)
        };
        Some(Load {
            reference: gear,
            is_fresh: false,
            base_rate,
            bytes: allowances[allowances.len() - 1],
            reference_bytes,
            shortfall: (demands().map(missed).sum::<f64>() / allowances.len() as f64) as f32,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Gear::{Lower, Upper};

    fn links(rates: &[f64]) -> BTreeMap<u64, Demand> {
        (0..).zip(rates.iter().map(|&rate| Demand::plain(rate * 1e6))).collect()
    }

    fn gears(shift: &Shift) -> Vec<Gear> {
        shift.gears.values().copied().collect()
    }

    fn after(pictures: usize, gearbox: &mut Gearbox, links: &BTreeMap<u64, Demand>) -> Vec<Shift> {
        (0..pictures).map(|_| gearbox.shift(links, 0.04, false).unwrap()).collect()
    }

    #[test]
    fn like_links_share_a_gear_and_unlike_ones_do_not() {
        let alike = Gearbox::default().shift(&links(&[2.0, 2.5, 3.0]), 0.04, false).unwrap();
        assert!(alike.is_key && alike.lower.is_none() && gears(&alike) == [Upper; 3]);
        let unlike = Gearbox::default().shift(&links(&[0.4, 0.5, 3.0, 4.0]), 0.04, false).unwrap();
        assert_eq!(gears(&unlike), [Lower, Lower, Upper, Upper]);
        assert!(unlike.upper.base_rate > 7.0 * unlike.lower.unwrap().base_rate);
    }

    #[test]
    fn a_link_that_falls_shifts_down_at_once_and_comes_back_by_one_switching_frame() {
        let mut gearbox = Gearbox::default();
        after(5, &mut gearbox, &links(&[0.5, 3.0, 3.0]));
        let down = after(1, &mut gearbox, &links(&[0.5, 0.6, 3.0])).remove(0);
        assert!(!down.is_key && gears(&down) == [Lower, Lower, Upper]);
        assert!(
            down.upper.reference == Upper && down.lower.unwrap().reference == Lower && down.lower.unwrap().is_fresh
        );
        let later = after(100, &mut gearbox, &links(&[0.5, 3.0, 3.0]));
        let switches: Vec<_> = later.iter().filter(|shift| shift.upper.reference == Lower).collect();
        assert!(switches.len() == 1 && gears(switches[0]) == [Lower, Upper, Upper]);
        assert!(later.iter().all(|shift| !shift.is_key));
    }

    #[test]
    fn a_player_in_the_upper_gear_is_spared_switching_frames() {
        let mut gearbox = Gearbox::default();
        let with_player = |rates: &[f64]| {
            let mut links = links(rates);
            links.entry(2).and_modify(|demand| demand.is_silent = true);
            links
        };
        after(5, &mut gearbox, &with_player(&[0.5, 0.5, 3.0]));
        let later = after(60, &mut gearbox, &with_player(&[0.5, 3.0, 3.0]));
        assert!(later.iter().find(|shift| shift.gears[&1] == Upper).unwrap().is_key);
    }

    #[test]
    fn a_link_that_is_lost_holds_no_other_back() {
        let mut with_lost = links(&[0.05, 3.0]);
        with_lost.entry(0).and_modify(|demand| demand.is_lost = true);
        let first = |links: &BTreeMap<u64, Demand>| Gearbox::default().shift(links, 0.04, false).unwrap();
        assert!(first(&with_lost).lower.is_none() && first(&with_lost).upper == first(&links(&[3.0])).upper);
    }

    #[test]
    fn a_link_that_always_asks_cannot_fill_the_others_with_key_pictures() {
        let mut asking = links(&[3.0, 3.0]);
        asking.entry(0).and_modify(|demand| demand.wants_key = true);
        let shifts = after(250, &mut Gearbox::default(), &asking);
        assert_eq!(shifts.iter().filter(|shift| shift.is_key).count(), 7);
    }
}
