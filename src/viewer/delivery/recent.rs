//! What has lately been done to a viewer's pictures, and when bytes last reached it.

use std::time::Instant;
use transrate::live::{Rendition, Unit};

/// What was done to one unit's picture.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Treatment {
    Untouched,
    Requantised,
    Reencoded,
    Dropped,
}

impl Treatment {
    /// For the unit that a rendition has just been given.
    pub fn of(unit: &Unit, rendition: &Rendition, is_reencoding: bool) -> Self {
        match &rendition.last.step {
            _ if unit.picture.is_none() => Self::Untouched,
            _ if is_reencoding => Self::Reencoded,
            _ if !rendition.last.was_sent => Self::Dropped,
            Some(step) if step.coded.encoded.is_some() => Self::Requantised,
            _ => Self::Untouched,
        }
    }
}

/// When things last happened to a viewer's stream.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recent {
    pub(super) requantised_at: Option<Instant>,
    pub(super) reencoded_at: Option<Instant>,
    pub(super) dropped_at: Option<Instant>,
    pub(super) delivered_at: Option<Instant>,
    delivered_bytes: u64,
}

impl Recent {
    pub fn note(&mut self, treatment: Treatment, now: Instant) {
        match treatment {
            Treatment::Untouched => {}
            Treatment::Requantised => self.requantised_at = Some(now),
            Treatment::Reencoded => self.reencoded_at = Some(now),
            Treatment::Dropped => self.dropped_at = Some(now),
        }
    }

    /// `bytes` are all that have arrived so far.
    pub fn note_delivered(&mut self, bytes: u64, now: Instant) {
        if bytes > self.delivered_bytes {
            self.delivered_bytes = bytes;
            self.delivered_at = Some(now);
        }
    }
}
