//! What a coder is asked to do with one frame.

use super::decoder::Decoded;
use super::source::SourceFrame;
use crate::focus::Map;
use crate::rate::{Decision, Factors, Forecast, Split, Target};
use codecs::{CodedFrame, Effort, FramePool, ParsedFrame};
use std::sync::Arc;

/// When a frame passes untouched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Passing {
    /// Where the target allows.
    #[default]
    IfItFits,
    /// Whatever the target, if the viewer holds the source's references for it.
    IfExact,
    /// Even if the viewer's references differ a little, since a refresh will wash that out.
    Always,
}

/// A frame, and what is wanted of it.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub frame: &'a SourceFrame,
    pub coded: &'a Arc<dyn CodedFrame>,
    pub parsed: &'a dyn ParsedFrame,
    pub decoded: &'a Decoded,
    pub factors: &'a Factors,
    /// From this frame on.
    pub outlook: &'a [Forecast],
    pub target: Target,
    pub passing: Passing,
    /// It lacks packets, so recode it even if it could pass: what is lost is then copied from the last reference.
    pub conceals: bool,
    pub focus: Option<&'a Map>,
    pub effort: Effort,
    /// Keep the reconstruction of a non-reference frame too.
    pub always_reconstruct: bool,
    /// See `Plan`. They do not count against the target.
    pub sent_bytes: usize,
    pub pool: &'a FramePool,
}

impl Order<'_> {
    pub(super) fn unsent_bits(&self, frame: &[u8]) -> f32 {
        8.0 * frame.len().saturating_sub(self.sent_bytes) as f32
    }

    pub(super) fn is_open_loop(&self) -> bool {
        self.parsed.description().is_open_loop(self.effort)
    }

    /// On each macroblock's step, with the focus at that strength.
    pub(super) fn step_factors(&self, strength: f32) -> Vec<f32> {
        match (self.focus, self.factors.as_deref()) {
            (Some(map), importance) => map.factors_with(importance, strength),
            (None, Some(importance)) => importance.to_vec(),
            (None, None) => vec![1.0; self.parsed.description().format.geometry.macroblocks()],
        }
    }

    /// The areas' part in the frame at that step, by forecast.
    pub(super) fn split(&self, focus: &Map, mut factors: Vec<f32>, step: f32) -> Split {
        const STARVING: f32 = 1e6;
        let all = self.parsed.bit_curve(self.frame.bytes.len(), Some(&factors)).curve;
        for (factor, _) in factors.iter_mut().zip(&focus.focal).filter(|(_, is_focal)| **is_focal) {
            *factor = STARVING;
        }
        let rest = self.parsed.bit_curve(self.frame.bytes.len(), Some(&factors)).curve;
        Split {
            focal_bits: all.bits_at(step) - rest.bits_at(step),
            all_bits: all.bits_at(step) - all.bits_at(Decision::COARSEST),
        }
    }
}
