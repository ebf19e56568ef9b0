//! Decodes what a viewer is sent, beside the source, for someone who is looking on.

use super::analyser::Analyser;
use super::analysis::Analysis;
use super::timeline::Timeline;
use super::unit::Unit;
use crate::stages::engines::ReaderSlot;
use crate::stages::{Coded, Decoder, Held, Renumbering, shifted};
use codecs::{Format, Frame, FramePool, ParsedFrame, Sets};
use containers::Content;
use std::sync::Arc;

/// How far each picture moves the averages.
const QUANTISER_WEIGHT: f32 = 0.6;
const BITS_WEIGHT: f32 = 0.08;

/// A picture on its way to a viewer.
pub struct Sent {
    pub unit: Arc<Unit>,
    /// None if it went untouched. It keeps no pixels alive.
    pub coded: Option<Coded>,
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
    reader: ReaderSlot,
    /// The parameter sets that the reader has.
    sets: Sets,
    renumbering: Renumbering,
    /// The source's last reference.
    last_decoded: Option<Arc<Analysis>>,
    /// It starts at an entry. Until then, the encoder's own reconstructions stand in for what it would give.
    viewer_decoder: Option<Decoder>,
    /// The latest frame in display order. It waits, since frames that are coded after it may be shown before it.
    held: Option<Pair>,
    pub shown: Option<Pair>,
    /// For each macroblock, running averages: of its scale where a reference picture coded it, and of its coefficients' bits.
    pub quantisers: Vec<f32>,
    pub bits: Vec<f32>,
}

impl Monitor {
    pub fn push(&mut self, all: &[Sent], timeline: &Timeline, pool: &FramePool) {
        for (at, sent) in all.iter().enumerate() {
            let Some(parsed) = self.parse(sent) else { continue };
            self.average(&*parsed);
            // Of the non-reference frames, only the last one is decoded, since no other would be seen.
            if !parsed.description().is_reference && at + 1 < all.len() {
                continue;
            }
            if let Some(pair) = self.decode(sent, &*parsed, timeline, pool) {
                self.show(pair);
            }
        }
    }

    fn parse(&mut self, sent: &Sent) -> Option<Arc<dyn ParsedFrame>> {
        let (picture, coded) = sent.unit.coded()?;
        let reader = self.reader.reader(picture.frame.codec)?;
        let parameters = &coded.outline().parameters;
        if !self.sets.is(&parameters.before) {
            _ = reader.read(&parameters.in_force.bytes());
        }
        self.sets = parameters.after.clone();
        // A new source counts its order afresh.
        if picture.is_latest
            && self.held.as_ref().is_some_and(|held| coded.description().display_order < held.display_order)
        {
            self.held = None;
            self.shown = None;
        }
        let is_continuation = sent.coded.as_ref().is_some_and(Coded::is_continuation);
        if (coded.outline().is_key() && !is_continuation)
            || (sent.unit.entry.is_some() && coded.description().engine.has_open_loop)
        {
            self.viewer_decoder.get_or_insert_default();
        }
        let bytes = sent.coded.as_ref().map_or(&picture.frame.bytes[..], |coded| coded.bytes(&picture.frame));
        let shifted = shifted(&**coded, Content::Source(bytes), self.renumbering.advance(&**coded, is_continuation));
        let bytes = shifted.as_ref().map_or(bytes, |new| &new.bytes);
        let motion = self.viewer_decoder.as_ref().map(Decoder::motion_fields).unwrap_or_default();
        Some(reader.read(bytes).ok()?.parse(bytes, &motion))
    }

    fn decode(&mut self, sent: &Sent, parsed: &dyn ParsedFrame, timeline: &Timeline, pool: &FramePool) -> Option<Pair> {
        let decoded = self.viewer_decoder.as_mut().map(|decoder| decoder.decode(parsed, Some(pool)));
        let analysis = Analyser::new(timeline, pool).analyse(&sent.unit, self.last_decoded.as_ref())?;
        if sent.unit.is_reference() {
            self.last_decoded = Some(analysis.clone());
        }
        let source = match &analysis.decoded.pixels {
            Some(pixels) => pixels.clone(),
            None => analysis.decoder.clone().decode(&*analysis.parsed, Some(pool)).pixels?,
        };
        let received = match (
            decoded.filter(|decoded| decoded.is_recodable),
            sent.coded.as_ref().map(|coded| coded.shown.reclaimed()),
        ) {
            (Some(decoded), _) => decoded.pixels?,
            (None, Some(Held::Own(own))) => own.frame.clone(),
            (None, None | Some(Held::Source)) => source.clone(),
            (None, Some(Held::Drifted | Held::Lent { .. })) => return None,
        };
        let description = analysis.parsed.description();
        Some(Pair { format: description.format, source, received, display_order: description.display_order })
    }

    fn show(&mut self, pair: Pair) {
        let overtakes = self.held.as_ref().is_some_and(|held| pair.display_order < held.display_order);
        let due = if overtakes { pair } else { self.held.replace(pair.clone()).unwrap_or(pair) };
        let is_past = self.shown.as_ref().is_some_and(|shown| due.display_order < shown.display_order);
        if !is_past && due.source.geometry() == due.format.geometry && due.received.geometry() == due.format.geometry {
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
                *quantiser += weight * (cost.scale - *quantiser);
            }
        }
    }
}
