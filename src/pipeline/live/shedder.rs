//! Drops whole pictures where they cannot be made smaller: first those that nothing needs, then the rest of a GOP.

use super::unit::Picture;
use crate::container::Role;

/// The debt, in seconds, at which each role goes: for video that we cannot shrink, and for video that we can.
const LIMITS: [[f64; 3]; 2] = [[0.5, 0.3, 0.0], [0.8, f64::INFINITY, f64::INFINITY]];

#[derive(Default)]
pub struct Shedder {
    /// How long the link needs for what was sent beyond its rate.
    debt: f64,
    /// A reference was dropped, so nothing is of use until a key picture.
    broken: bool,
    /// The last key picture's leading ones lack a reference.
    orphans: bool,
}

impl Shedder {
    /// Notes that the pictures before the next were not sent.
    pub fn interrupt(&mut self) {
        self.broken = true;
    }

    pub fn is_withholding(&self) -> bool {
        self.broken
    }

    pub fn is_solvent(&self) -> bool {
        self.debt < 0.15
    }

    /// `is_entry` is for streams without key pictures.
    pub fn admits(&mut self, picture: &Picture, is_entry: bool) -> bool {
        let Some(role) = (if is_entry { Some(Role::Key) } else { picture.role }) else { return !self.broken };
        let affordable = self.debt <= LIMITS[usize::from(picture.frame.coded.is_ok())][role as usize];
        if role == Role::Key {
            (self.orphans, self.broken) = (self.broken, !affordable);
        } else if picture.is_leading && self.orphans {
            return false;
        }
        self.broken |= role == Role::Reference && !affordable;
        !self.broken && affordable
    }

    /// Notes a unit that lasts `seconds` and takes `sending` at the target rate. Without a target, there is no debt.
    pub fn spend(&mut self, seconds: f64, sending: Option<f64>) {
        self.debt = sending.map_or(0.0, |sending| (self.debt + sending - seconds).clamp(-0.1, 3.0));
    }
}
