//! Decodes what a viewer is sent, beside the source, for someone who is looking on.

use super::unit::Unit;
use crate::pipeline::Decoder;
use crate::pipeline::engines::Slot;
use crate::video::{Format, Frame, FramePool, ParsedFrame};
use std::sync::Arc;

/// How far each picture moves the averages.
const QUANTISER_WEIGHT: f32 = 0.6;
const BITS_WEIGHT: f32 = 0.08;

/// A picture on its way to a viewer.
pub struct Sent {
    pub unit: Arc<Unit>,
    /// None if it went untouched.
    pub recoded: Option<Vec<u8>>,
}

/// One frame, as the source has it and as the viewer does.
#[derive(Clone)]
pub struct Pair {
    pub format: Format,
    pub source: Arc<Frame>,
    pub received: Arc<Frame>,
    display_order: i64,
}

#[derive(Default)]
pub struct Monitor {
    reader: Slot,
    source_decoder: Decoder,
    viewer_decoder: Decoder,
    /// The latest frame in display order. It waits, since frames that are coded after it may be shown before it.
    held: Option<Pair>,
    pub shown: Option<Pair>,
    /// For each macroblock, running averages: of its scale where a reference picture coded it, and of its coefficients' bits.
    pub quantisers: Vec<f32>,
    pub bits: Vec<f32>,
}

impl Monitor {
    pub fn push(&mut self, all: &[Sent], pool: &FramePool) {
        for (at, sent) in all.iter().enumerate() {
            let Some(parsed) = self.parse(sent) else { continue };
            self.average(&*parsed);
            // Of the non-reference frames, only the last one is decoded, since no other would be seen.
            if !parsed.description().is_reference && at + 1 < all.len() {
                continue;
            }
            if let Some(pair) = self.decode(&sent.unit, &*parsed, pool) {
                self.show(pair);
            }
        }
    }

    /// None until there has been a unit to start from.
    fn parse(&mut self, sent: &Sent) -> Option<Arc<dyn ParsedFrame>> {
        let (picture, _) = sent.unit.coded()?;
        let reader = self.reader.reader(picture.frame.codec)?;
        if self.held.is_none() {
            _ = reader.read(&sent.unit.entry.as_ref()?.parameters);
        }
        let bytes = sent.recoded.as_ref().unwrap_or(&picture.frame.bytes);
        Some(reader.read(bytes).ok()?.parse(bytes, &self.viewer_decoder.motion_fields()))
    }

    fn decode(&mut self, unit: &Unit, parsed: &dyn ParsedFrame, pool: &FramePool) -> Option<Pair> {
        let source = self.source_decoder.decode(&*unit.parsed()?, Some(pool)).pixels;
        let received = self.viewer_decoder.decode(parsed, Some(pool)).pixels;
        let description = parsed.description();
        Some(Pair {
            format: description.format,
            source: source?,
            received: received?,
            display_order: description.display_order,
        })
    }

    fn show(&mut self, pair: Pair) {
        let overtakes = self.held.as_ref().is_some_and(|held| pair.display_order < held.display_order);
        let due = if overtakes { pair } else { self.held.replace(pair.clone()).unwrap_or(pair) };
        if due.source.geometry() == due.format.geometry {
            self.shown = Some(due);
        }
    }

    fn average(&mut self, parsed: &dyn ParsedFrame) {
        let costs = parsed.macroblock_costs();
        let is_reference = parsed.description().is_reference;
        self.quantisers.resize(costs.len(), 0.0);
        self.bits.resize(costs.len(), 0.0);
        for ((quantiser, bits), cost) in self.quantisers.iter_mut().zip(&mut self.bits).zip(costs) {
            *bits += BITS_WEIGHT * (f32::from(cost.coefficient_bits) - *bits);
            if is_reference && cost.has_residual {
                let weight = if *quantiser > 0.0 { QUANTISER_WEIGHT } else { 1.0 };
                *quantiser += weight * (f32::from(cost.quantiser) - *quantiser);
            }
        }
    }
}
