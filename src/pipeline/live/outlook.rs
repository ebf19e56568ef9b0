//! A live stream cannot look ahead, so it expects each GOP to go as the last one did.

use super::timeline::Timeline;
use super::unit::Unit;
use crate::codec::mpeg2::{CodedFrame, ParsedFrame, sample};
use crate::rate::{Factors, Forecast, Inheritance, LONGEST_RUN, weigh};
use crate::video::Kind;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// A shorter run, as before a cut, is no model for the next.
const SHORTEST_MODEL: u64 = 6;
/// An outlook has at least this many frames, and otherwise ends with a GOP.
const SHORTEST_OUTLOOK: usize = 7;

/// Where a frame is in its GOP, or in its part of a long one.
#[derive(Clone, Default)]
pub struct Run {
    start: u64,
    /// Frames, and reference frames, so far.
    frames: usize,
    references: usize,
    /// The units to take as a model, and whether later frames predict from them.
    model: (Range<u64>, bool),
    pattern: Arc<OnceLock<Pattern>>,
}

/// What the model came to.
#[derive(Default)]
struct Pattern {
    /// Of its reference frames.
    factors: Vec<Factors>,
    forecasts: Vec<Forecast>,
}

impl Run {
    pub fn next(&self, number: u64, kind: Kind) -> Self {
        if self.frames > 0 && (kind == Kind::B || (kind == Kind::P && self.frames < LONGEST_RUN)) {
            return Self {
                frames: self.frames + 1,
                references: self.references + usize::from(kind == Kind::P),
                ..self.clone()
            };
        }
        let is_model = self.frames > 0
            && (number - self.start >= SHORTEST_MODEL || number - self.model.0.end > 2 * SHORTEST_MODEL);
        let model = if is_model { (self.start..number, kind != Kind::I) } else { self.model.clone() };
        Self { start: number, frames: 1, references: 1, model, pattern: Arc::default() }
    }
}

/// A frame's factors, and the forecasts from it on.
pub fn outlook(timeline: &Timeline, unit: &Unit, parsed: &ParsedFrame) -> Option<(Factors, Vec<Forecast>)> {
    let (picture, coded) = unit.coded()?;
    let (run, count) = (&picture.run, coded.sequence.geometry().macroblocks());
    let pattern = run.pattern.get_or_init(|| Pattern::of(timeline, &run.model));
    let factors = coded.is_reference().then(|| {
        let modelled =
            pattern.factors.get(run.references - 1).cloned().flatten().filter(|factors| factors.len() == count);
        modelled.unwrap_or_else(|| vec![if coded.kind() == Kind::I { 0.4 } else { 0.55 }; count].into())
    });
    let sketch = || (Inheritance::of(coded, parsed), Forecast::of(coded, parsed, picture.frame.bytes.len(), &factors));
    let own = unit.sketch.get_or_init(sketch).1;

    let guess = if pattern.forecasts.is_empty() { guess(&own, coded) } else { Vec::new() };
    let gop = if guess.is_empty() { &pattern.forecasts } else { &guess };
    let mut forecasts = vec![own];
    forecasts.extend(gop.iter().skip(run.frames));
    while forecasts.len() < SHORTEST_OUTLOOK {
        forecasts.extend(gop);
    }
    Some((factors, forecasts))
}

/// A usual GOP, in the scene of this frame.
fn guess(own: &Forecast, coded: &CodedFrame) -> Vec<Forecast> {
    const SIZES: [f32; 3] = [1.0, 0.45, 0.22];
    let kind = |at: usize| {
        if at == 0 {
            Kind::I
        } else if at.is_multiple_of(3) {
            Kind::P
        } else {
            Kind::B
        }
    };
    let size = own.source_bits / SIZES[coded.kind() as usize];
    (0..15).map(kind).map(|kind| own.resized(kind, size * SIZES[kind as usize])).collect()
}

impl Pattern {
    fn of(timeline: &Timeline, (numbers, open_ended): &(Range<u64>, bool)) -> Self {
        let units: Vec<_> = numbers.clone().filter_map(|number| timeline.get(number)).collect();
        // Of a frame that nobody had recoded, a sample is enough.
        let sampled = |unit: &Arc<Unit>| {
            let (picture, coded) = unit.coded().filter(|_| unit.sketch.get().is_none())?;
            let parsed = sample(coded, &picture.frame.bytes);
            Some((Inheritance::of(coded, &parsed), parsed))
        };
        let frames: Vec<_> =
            units.iter().filter(|unit| unit.coded().is_some()).map(|unit| (unit, sampled(unit))).collect();
        let inheritances = frames
            .iter()
            .filter_map(|(unit, sampled)| sampled.as_ref().map(|own| &own.0).or(unit.sketch.get().map(|own| &own.0)));
        let mut pattern = Self::default();
        for ((unit, sampled), factors) in frames.iter().zip(weigh(&inheritances.collect::<Vec<_>>(), *open_ended)) {
            pattern.forecasts.extend(match (unit.coded(), sampled) {
                (Some((picture, coded)), Some((_, parsed))) => {
                    Some(Forecast::of(coded, parsed, picture.frame.bytes.len(), &factors))
                }
                _ => unit.sketch.get().map(|sketch| sketch.1),
            });
            pattern.factors.extend(unit.is_reference().then_some(factors));
        }
        pattern
    }
}
