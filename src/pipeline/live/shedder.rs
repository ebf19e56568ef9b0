//! Drops whole pictures where they cannot be made smaller: first those that nothing needs, then the rest of a GOP.

use super::picture::Picture;
use crate::container::Role;

/// The debt, in seconds, past which a picture goes.
fn debt_limit(role: Role, can_shrink: bool) -> f64 {
    match role {
        Role::Key if can_shrink => 0.8,
        _ if can_shrink => f64::INFINITY,
        Role::Key => 0.5,
        Role::Reference => 0.3,
        Role::Disposable => 0.0,
    }
}

#[derive(Default)]
pub struct Shedder {
    /// How long the link needs for what was sent beyond its rate.
    debt: f64,
    /// A reference was dropped, so nothing is of use until a key picture.
    broken: bool,
    /// The last key picture's leading ones lack a reference.
    broken_link: bool,
}

impl Shedder {
    /// Notes that the pictures before the next were not sent.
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

    /// Decides whether a picture is sent, and notes what follows from that. `is_entry` is for streams without key pictures.
    pub fn admit(&mut self, picture: &Picture, is_entry: bool) -> bool {
        let Some(role) = (if is_entry { Some(Role::Key) } else { picture.role }) else { return !self.broken };
        let affordable = self.debt <= debt_limit(role, picture.frame.coded().is_some());
        if role == Role::Key {
            self.broken_link = self.broken;
            self.broken = !affordable;
        } else if picture.is_leading && self.broken_link {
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
