//! How long a missing packet is waited for. Every sender reports, but few can repeat a packet (RFC 4585 4.2), so the
//! long wait is only for a sender that is known to mend its losses.

/// Where a packet can only be late, and where it can be repaired.
pub const REORDERING_SECONDS: f64 = 0.1;
pub const REPAIR_SECONDS: f64 = 1.0;
/// A sender that seemed to repeat is doubted after so many gaps in a row that it left open.
const MOST_UNMENDED_GAPS: u32 = 3;

#[derive(Clone, Copy, Default)]
pub struct GapTimeout {
    /// The user's `buffer`, in seconds.
    chosen: Option<f64>,
    /// By its protocol, a second path, parity, or its own word.
    pub is_repair_promised: bool,
    /// How many more gaps are waited for, since a packet last came that had been asked for.
    trusted_gaps: u32,
}

impl GapTimeout {
    pub fn new(chosen: Option<f64>, is_repair_promised: bool) -> Self {
        Self { chosen, is_repair_promised, trusted_gaps: 0 }
    }

    pub fn seconds(self) -> f64 {
        let expects_repair = self.is_repair_promised || self.trusted_gaps > 0;
        self.chosen.unwrap_or(if expects_repair { REPAIR_SECONDS } else { REORDERING_SECONDS })
    }

    /// It counts even if it came too late.
    pub fn note_repeat(&mut self) {
        self.trusted_gaps = MOST_UNMENDED_GAPS;
    }

    pub fn note_loss(&mut self) {
        self.trusted_gaps = self.trusted_gaps.saturating_sub(1);
    }
}
