//! Lays a recording's focus over each frame's factors before its size is forecast. A stretch is too short for rate
//! control to learn afterwards what the areas take.

use crate::file::clock::{Clock, DisplayPosition};
use crate::file::look_ahead::Reweigh;
use crate::file::work::Work;
use crate::focus::{Layout, Motions, RecordedFocus};
use crate::stages::SourceFrame;
use codecs::{Kind, ParsedFrame};
use std::collections::VecDeque;
use std::sync::Arc;

/// A frame is shown before no more than so many of those that are coded after it.
const DEEPEST_REORDERING: usize = 32;
/// Vectors miss what moves slowly. Where they are all there is to go by, the factors for what later frames inherit are
/// raised to this power, which gives more to whatever changes.
const LASTING_EXPONENT: f32 = 0.75;

pub(super) struct Emphasis {
    focus: RecordedFocus,
    /// Frames that are still to come, and are only decoded.
    skipped: usize,
    /// When each frame after those is shown, in seconds.
    times: VecDeque<f64>,
    /// The reference frame that is shown last of those so far.
    latest: Option<DisplayPosition>,
}

impl Emphasis {
    /// For these frames, which come after so many others.
    pub fn new(focus: RecordedFocus, skipped: usize, frames: &[SourceFrame]) -> Self {
        let mut clock = Clock::default();
        let time = |(at, frame)| {
            let following = frames[at + 1..].iter().take(DEEPEST_REORDERING);
            clock.advance(DisplayPosition::of(frame), following.map(DisplayPosition::of))
        };
        Self { focus, skipped, times: (0usize..).zip(frames).map(time).collect(), latest: None }
    }
}

impl Reweigh for Emphasis {
    fn reweigh(&mut self, work: &mut Work, rest_of_run: &[Arc<dyn ParsedFrame>]) {
        if self.skipped > 0 {
            self.skipped -= 1;
            return;
        }
        let time = self.times.pop_front().unwrap_or_default();
        let Some((parsed, position)) = work.parsed.as_deref().zip(DisplayPosition::of(&work.frame)) else { return };
        let description = parsed.description();
        if description.is_reference && !self.latest.is_some_and(|latest| position.is_before(latest)) {
            // An I frame has no vectors, so it goes by those of the next P frame.
            let motions = match description.kind {
                Kind::I => rest_of_run.iter().find_map(|later| Motions::of(&**later)),
                Kind::P | Kind::B => Motions::of(parsed),
            };
            self.focus.advance(time, motions.as_ref());
            self.latest = Some(position);
        }
        let map = self.focus.map(time, work.frame.seconds(), Layout::of(&description.format));
        if self.focus.relies_on_motion(time) {
            work.factors = work.factors.as_ref().map(|all| all.iter().map(|own| own.powf(LASTING_EXPONENT)).collect());
        }
        if let Some(map) = map {
            work.factors = Some(map.factors_with(work.factors.as_deref(), 1.0).into());
        }
    }
}
