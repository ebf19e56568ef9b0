//! Drops whole pictures where they cannot be made smaller: first those that nothing needs, then the rest of a GOP.

use super::cadence::NextKey;
use super::picture::Picture;
use codecs::{Dependency, Outline, Pairing};

/// How hard a viewer's rate presses on the stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pressure {
    /// An engine makes the pictures fit.
    Absorbed,
    /// On average they fit once their filler is gone, so a debt is only a key picture's, and passes.
    Passing,
    Lasting,
}

/// The debt, in seconds, past which a picture goes.
fn debt_limit(picture: &Picture, outline: &Outline, pressure: Pressure) -> f64 {
    const NEVER: f64 = f64::INFINITY;
    let can_shrink = pressure == Pressure::Absorbed;
    let fits = pressure == Pressure::Passing;
    // Fields that are not read in pairs go only where that leaves whole frames on screen.
    let splits_frame = match outline.pairing {
        Pairing::Frame => false,
        Pairing::EvenField => !picture.is_latest,
        Pairing::OddField => true,
    };
    match (dependency(outline), picture.next_key) {
        (Dependency::Disposable | Dependency::Reference, _) if can_shrink || splits_frame => NEVER,
        (Dependency::Disposable, _) if fits => 0.6,
        (Dependency::Disposable, _) => 0.0,
        // With no clean place to resume, all that followed would be smeared.
        (_, NextKey::Never) => NEVER,
        (Dependency::Key, _) if can_shrink => 0.8,
        (_, NextKey::Unknown) => 2.5,
        (_, NextKey::Expected) if fits => 1.0,
        (Dependency::Key, NextKey::Expected) => 0.5,
        (Dependency::Reference, NextKey::Expected) => 0.3,
    }
}

/// The other field of its frame depends on a lone field.
pub fn dependency(outline: &Outline) -> Dependency {
    match outline.dependency() {
        Dependency::Disposable if outline.pairing != Pairing::Frame => Dependency::Reference,
        dependency => dependency,
    }
}

#[derive(Default)]
pub struct Shedder {
    /// How long the link needs for what was sent beyond its rate.
    debt: f64,
    /// A reference was dropped, so nothing is of use until an entry.
    broken: bool,
    /// The last key picture's leading ones lack a reference.
    broken_link: bool,
}

impl Shedder {
    /// Notes that the viewer lacks pictures which the next ones need.
    pub fn interrupt(&mut self) {
        self.broken = true;
    }

    pub fn is_withholding(&self) -> bool {
        self.broken
    }

    /// Whether the link has sent nearly all that it was given.
    pub fn keeps_up(&self) -> bool {
        self.debt < 0.15
    }

    /// Decides whether a picture is sent, and notes what follows from that.
    pub fn admit(&mut self, picture: &Picture, is_entry: bool, pressure: Pressure) -> bool {
        let Some(outline) = picture.frame.outline() else {
            self.broken &= !is_entry;
            return !self.broken;
        };
        let is_affordable = self.debt <= debt_limit(picture, outline, pressure);
        if is_entry && (outline.is_key() || picture.next_key != NextKey::Expected) {
            self.broken_link = self.broken;
            self.broken = false;
        } else if outline.is_leading && self.broken_link {
            return false;
        }
        self.broken |= !is_affordable && dependency(outline) != Dependency::Disposable;
        !self.broken && is_affordable
    }

    /// Notes a unit that lasts `seconds` and takes `sending` at the target rate. Without a target, there is no debt.
    pub fn spend(&mut self, seconds: f64, sending: Option<f64>) {
        self.debt = sending.map_or(0.0, |sending| (self.debt + sending - seconds).clamp(-0.1, 3.0));
    }
}
