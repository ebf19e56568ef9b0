//! The units since the last entry that was sent as it is. If the pictures from the next entry on must be authored, some of
//! them may predict from these.

use std::sync::Arc;
use transrate::live::Unit;

/// They are decoded in one step, so a longer GOP is not kept.
const MOST_UNITS: usize = 300;
const MOST_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct PassedGop {
    pub units: Vec<Arc<Unit>>,
    bytes: usize,
}

impl PassedGop {
    pub fn push(&mut self, unit: &Arc<Unit>) {
        if unit.entry.is_some() {
            self.clear();
        } else if self.units.is_empty() {
            return;
        }
        self.bytes += unit.packets.len();
        self.units.push(unit.clone());
        if self.units.len() > MOST_UNITS || self.bytes > MOST_BYTES {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }
}
