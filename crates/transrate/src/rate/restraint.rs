//! Holds a focus back where it would gain little for what it costs.
//!
//! A bit that moves to the areas gains there in inverse proportion to what they have, and costs the rest likewise. So once
//! the areas have most of the bits, as walkers before a still background do, more of them only spoil the background.

/// The share of the bits that areas of level 0 would be held to, and what each level adds to that.
const SHARE: f32 = 0.3;
const SHARE_PER_LEVEL: f32 = 0.07;
/// Under this share the areas gain more than the rest loses, so none is held back.
const EVEN_SHARE: f32 = 0.5;
/// A level multiplies the areas' bits over the rest's by about this many octaves.
const OCTAVES_PER_LEVEL: f32 = 0.25;
/// Areas are mostly on what moves, so they have about this much more of a GOP than of its I frame.
const PREDICTED_SURPLUS: f32 = 0.05;
/// How much of the sums is left after each frame.
const FADE: f32 = 0.98;
/// A frame changes the restraint by this times the excess share.
const PULL: f32 = 0.05;
const MOST: f32 = 0.8;

/// Of the bits that a frame could do without.
#[derive(Clone, Copy, Debug, Default)]
pub struct Split {
    pub focal_bits: f32,
    pub all_bits: f32,
}

impl Split {
    fn share(self) -> f32 {
        self.focal_bits / self.all_bits.max(1.0)
    }
}

fn greatest_share(level: u8) -> f32 {
    (SHARE + SHARE_PER_LEVEL * f32::from(level)).max(EVEN_SHARE)
}

/// The areas' bits over the rest's, in octaves.
fn log_odds(share: f32) -> f32 {
    let share = share.clamp(0.001, 0.999);
    (share / (1.0 - share)).log2()
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Restraint {
    /// Fading sums.
    recent: Split,
    /// The share of their levels that areas do not get.
    withheld: f32,
}

impl Restraint {
    /// The power that a focus's factors are raised to.
    pub fn strength(&self) -> f32 {
        1.0 - self.withheld
    }

    /// Holds the areas back at once if they would have much of an I frame even with no focus. A still background keeps
    /// for the whole GOP what it gets there, so `learn` would come too late for it.
    pub fn anticipate(&mut self, unfocused: Split, level: u8) {
        let greatest = (greatest_share(level) - PREDICTED_SURPLUS).max(EVEN_SHARE);
        let room = log_odds(greatest) - log_odds(unfocused.share());
        let strength = room / (OCTAVES_PER_LEVEL * f32::from(level.max(1)));
        self.withheld = self.withheld.max(1.0 - strength).min(MOST);
    }

    /// Takes note of a frame that was coded with areas of up to that level.
    pub fn learn(&mut self, frame: Split, level: u8) {
        self.recent.focal_bits = FADE * self.recent.focal_bits + frame.focal_bits;
        self.recent.all_bits = FADE * self.recent.all_bits + frame.all_bits;
        let excess = self.recent.share() - greatest_share(level);
        self.withheld = (self.withheld + PULL * excess).clamp(0.0, MOST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The strength after a minute or so of areas that would take `plain` of the bits with no focus.
    fn settled(restraint: &mut Restraint, plain: f32, level: u8) -> f32 {
        for _ in 0..2000 {
            let focal_bits = plain * (restraint.strength() * f32::from(level) / 3.0).exp2();
            restraint.learn(Split { focal_bits: 1e5 * focal_bits, all_bits: 1e5 * (focal_bits + 1.0 - plain) }, level);
        }
        restraint.strength()
    }

    #[test]
    fn only_areas_with_most_of_the_bits_are_held_back_and_only_while_they_have_them() {
        let mut restraint = Restraint::default();
        assert_eq!(settled(&mut restraint, 0.2, 6), 1.0);
        // Half the bits become 72% at 3 * log2(72 / 28) levels.
        assert!((settled(&mut restraint, 0.5, 6) - 4.088 / 6.0).abs() < 0.01);
        assert!((settled(&mut restraint, 0.9, 6) - 0.2).abs() < 1e-6);
        assert_eq!(settled(&mut restraint, 0.2, 6), 1.0);
    }

    #[test]
    fn areas_with_most_of_an_intra_frame_are_held_back_before_it_is_coded() {
        let strength = |share: f32, level| {
            let mut restraint = Restraint::default();
            restraint.anticipate(Split { focal_bits: 1e5 * share, all_bits: 1e5 }, level);
            restraint.strength()
        };
        assert_eq!([strength(0.45, 1), strength(0.35, 4), strength(0.5, 8)], [1.0; 3]);
        assert!((0.3..0.5).contains(&strength(0.46, 4)));
        assert!((strength(1.0, 4) - 0.2).abs() < 1e-6);
    }
}
