//! How long a missing packet is waited for. Every sender reports, but few can repeat a packet (RFC 4585 4.2), so the
//! long wait is only for a sender that is known to mend its losses.

/// In seconds: where a packet can only be late, and where it can be repaired.
pub const SHORT: f64 = 0.1;
pub const LONG: f64 = 1.0;
/// A sender that seemed to repeat is doubted after so many gaps in a row that it left open.
const MOST_UNMENDED: u32 = 3;

#[derive(Clone, Copy, Default)]
pub struct Patience {
    /// The user's `buffer`.
    pub chosen: Option<f64>,
    /// By its protocol, a second path, parity, or its own word.
    pub is_repair_promised: bool,
    /// How many more gaps are waited for, since a packet last came that had been asked for.
    credit: u32,
}

impl Patience {
    pub fn new(chosen: Option<f64>, is_repair_promised: bool) -> Self {
        Self { chosen, is_repair_promised, credit: 0 }
    }

    pub fn seconds(self) -> f64 {
        self.chosen.unwrap_or(if self.is_repair_promised || self.credit > 0 { LONG } else { SHORT })
    }

    /// It counts even if it came too late.
    pub fn note_repeat(&mut self) {
        self.credit = MOST_UNMENDED;
    }

    pub fn note_loss(&mut self) {
        self.credit = self.credit.saturating_sub(1);
    }
}
