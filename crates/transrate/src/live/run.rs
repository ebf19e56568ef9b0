//! Where a live frame is in its GOP, or in its part of a long one, and which earlier run it is expected to be like.

use crate::rate::{Factors, Forecast};
use codecs::{LookAheadReach, Role};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// A longer GOP is weighed in runs of this many frames.
const LONGEST_RUN_FRAMES: usize = LookAheadReach::SHORT_GOPS.longest_run_frames;

/// A shorter run, as before a cut, is no model for the next.
const SHORTEST_MODEL: u64 = 6;

#[derive(Clone, Default)]
pub struct Run {
    /// The number of its first unit.
    start: u64,
    /// Frames, and reference frames, so far.
    pub frames: usize,
    pub references: usize,
    pub model: Model,
    pub pattern: Arc<OnceLock<Pattern>>,
}

#[derive(Clone, Default)]
pub struct Model {
    pub units: Range<u64>,
    /// Later frames predict from them.
    pub open_ended: bool,
}

/// What a model came to.
#[derive(Default)]
pub struct Pattern {
    /// Of its reference frames.
    pub factors: Vec<Factors>,
    pub forecasts: Vec<Forecast>,
}

impl Run {
    pub fn next(&self, number: u64, role: Role) -> Self {
        let goes_on = match role {
            Role::Intra => false,
            Role::Reference => self.frames < LONGEST_RUN_FRAMES,
            Role::NonReference => true,
        };
        if self.frames > 0 && goes_on {
            let references = self.references + usize::from(role == Role::Reference);
            return Self { frames: self.frames + 1, references, ..self.clone() };
        }
        let is_model = self.frames > 0
            && (number - self.start >= SHORTEST_MODEL || number - self.model.units.end > 2 * SHORTEST_MODEL);
        let model = if is_model {
            Model { units: self.start..number, open_ended: role != Role::Intra }
        } else {
            self.model.clone()
        };
        Self { start: number, frames: 1, references: 1, model, pattern: Arc::default() }
    }
}
