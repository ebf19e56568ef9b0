//! What flows from one stage to the next.

use super::reader::StreamId;
use crate::focus::Map;
use crate::rate::{Factors, Forecast, Restraint, Target};
use crate::stages::{Coded, Decoded, Renumbering, SourceFrame, shifted};
use codecs::{Encoded, ParsedFrame};
use containers::{Batch, Remuxer, Rewrapped};
use std::io;
use std::sync::Arc;

/// A frame on its way through the stages, each of which fills in its part.
pub struct Work {
    pub stream: StreamId,
    pub frame: SourceFrame,
    pub parsed: Option<Arc<dyn ParsedFrame>>,
    pub(super) factors: Factors,
    pub(super) outlook: Vec<Forecast>,
    /// Seconds of this stream that are shown before it.
    pub(super) time: f64,
    pub decoded: Option<Decoded>,
    pub(super) target: Target,
    pub(super) allowance_bits: f32,
    pub focus: Option<Arc<Map>>,
    pub coded: Option<Coded>,
    /// How far its coder held the focus back.
    pub(super) restraint: Restraint,
}

impl Work {
    pub(super) fn new(stream: StreamId, frame: SourceFrame, parsed: Option<Arc<dyn ParsedFrame>>) -> Self {
        Self {
            stream,
            frame,
            parsed,
            factors: None,
            outlook: Vec::new(),
            time: 0.0,
            decoded: None,
            target: Target::Ratio(1.0),
            allowance_bits: 0.0,
            focus: None,
            coded: None,
            restraint: Restraint::default(),
        }
    }

    /// Its packets. None unless it has been coded.
    pub(super) fn rewrap(&self, remuxer: &mut Remuxer) -> Option<Rewrapped> {
        let coded = self.coded.as_ref()?;
        let unmarked = coded.is_continuation().then(|| self.frame.carriage.without_random_access());
        Some(remuxer.rewrap(unmarked.as_ref().unwrap_or(&self.frame.carriage), coded.content(&self.frame)))
    }

    /// For each coded frame of a stream, in order.
    pub(super) fn renumber(&mut self, renumbering: &mut Renumbering) {
        let (Some(frame), Some(coded)) = (self.frame.outlined.as_deref(), &mut self.coded) else { return };
        let is_continuation = coded.is_continuation();
        let shift = renumbering.advance(frame, is_continuation);
        if let Some(new) = shifted(frame, coded.content(&self.frame), shift) {
            coded.encoded = Some(Encoded { is_continuation, ..new });
        }
    }
}

pub(super) enum Item {
    Batch(Batch),
    Frame(Box<Work>),
    Failed(io::Error),
}
