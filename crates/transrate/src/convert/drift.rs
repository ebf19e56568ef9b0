//! How far each macroblock moves from frame to frame, by the nearest P frame. It hints at the motion of authored pictures.

use codecs::{Kind, ParsedFrame, Shift};
use std::sync::Arc;

#[derive(Default)]
pub struct DriftMeter {
    /// It may be empty.
    pub drift: Arc<[Shift]>,
    /// Frames since the last I or P frame, in coding order.
    run: u32,
}

impl DriftMeter {
    /// Counts a frame that is not decoded.
    pub fn pass_over(&mut self) {
        self.run = self.run.saturating_add(1);
    }

    /// Takes each decoded frame, in coding order. Unless it `is_needed`, the drift stays as it was.
    pub fn note(&mut self, parsed: &dyn ParsedFrame, is_needed: bool) {
        self.pass_over();
        if parsed.description().kind == Kind::B {
            return;
        }
        // The B frames between this one and its reference are still to come. There are likely as many as last time.
        let distance = std::mem::take(&mut self.run) as f32;
        if let Some(shifts) = is_needed.then(|| parsed.shifts()).flatten() {
            self.drift = shifts.into_iter().map(|shift| shift.unwrap_or_default().map(|own| own / distance)).collect();
        }
    }
}
