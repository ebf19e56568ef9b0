//! Forecasts a stream's bits against its step, from the pictures that were lately recoded.
//!
//! The forecast is a power law through what those really took. An engine's own curve knows only the source's levels, and
//! misses by several times where bits go on mending a reference. The law need only be right near the step in use, since the
//! stream is measured again at each step that it is given.

use super::demand::{Demand, video_floor};
use super::weight::Weight;
use crate::live::{Unit, picture_overhead};
use crate::rate::Treatment;
use crate::stages::Coded;
use codecs::Curve;
use containers::{Bitrate, PACKET, PAYLOAD};

/// Bits fall with this power of the step.
const SLOPE: f64 = 0.8;
/// The time constant of the measure. It spans a GOP of most broadcasts.
const MEMORY_SECONDS: f64 = 1.5;
/// Until a stream has been recoded, it is taken to have the source's rate at this step.
const USUAL_SOURCE_STEP: f64 = 10.0;
/// That guess counts like so many seconds of pictures.
const GUESS_SECONDS: f64 = 0.3;
/// A stream that passes shows nothing of its step, so what was known of that gives way to the guess with this time constant.
const FORGETTING_SECONDS: f64 = 30.0;

/// Its sums fade. Bits are those of coded pictures, without packet headers.
#[derive(Clone, Copy, Debug, Default)]
pub struct DemandMeter {
    seconds: f64,
    source_bits: f64,
    /// The bits that the same pictures would have taken at a step of 1.
    complexity: f64,
}

impl DemandMeter {
    /// Notes what became of a live unit's picture: `coded` is none if it went as it came.
    pub fn note_unit(&mut self, unit: &Unit, coded: Option<&Coded>) {
        let Some((picture, frame)) = unit.coded() else { return };
        let source_bytes = picture.frame.bytes.len().saturating_sub(frame.outline().filler_bytes);
        match coded.filter(|coded| coded.decision.treatment != Treatment::Untouched && coded.decision.step > 0.0) {
            Some(coded) => {
                self.note_recoded(unit.seconds, source_bytes, coded.bytes(&picture.frame).len(), coded.decision.step);
            }
            None => self.note_passed(unit.seconds, source_bytes),
        }
    }

    pub fn note_recoded(&mut self, seconds: f64, source_bytes: usize, bytes: usize, step: f32) {
        self.add(seconds, 8.0 * source_bytes as f64, 8.0 * bytes as f64 * f64::from(step).powf(SLOPE));
    }

    pub fn note_passed(&mut self, seconds: f64, source_bytes: usize) {
        let forgotten = 1.0 - (-seconds / FORGETTING_SECONDS).exp();
        let known = self.complexity_per_source_bit();
        let per_source_bit = known * (USUAL_SOURCE_STEP.powf(SLOPE) / known).powf(forgotten);
        self.complexity = per_source_bit * self.source_bits;
        let source_bits = 8.0 * source_bytes as f64;
        self.add(seconds, source_bits, per_source_bit * source_bits);
    }

    fn complexity_per_source_bit(&self) -> f64 {
        if self.complexity > 0.0 && self.source_bits > 0.0 {
            self.complexity / self.source_bits
        } else {
            USUAL_SOURCE_STEP.powf(SLOPE)
        }
    }

    fn add(&mut self, seconds: f64, source_bits: f64, complexity: f64) {
        let kept = (-seconds / MEMORY_SECONDS).exp();
        self.seconds = kept * self.seconds + seconds;
        self.source_bits = kept * self.source_bits + source_bits;
        self.complexity = kept * self.complexity + complexity;
    }

    /// What the stream's video would take in packets, by step. `source` is what it takes now.
    pub fn curve(&self, source: Bitrate) -> Curve {
        let guess_seconds = (GUESS_SECONDS - self.seconds).max(0.0);
        let guess = guess_seconds * source.0 * USUAL_SOURCE_STEP.powf(SLOPE);
        let measure = self.complexity * PACKET as f64 / PAYLOAD as f64;
        let at_step_one = (measure + guess) / (self.seconds + guess_seconds);
        Curve(std::array::from_fn(|point| (at_step_one / f64::from(Curve::step_of(point as f32)).powf(SLOPE)) as f32))
    }

    /// Of the live stream that this is the latest unit of, without its null packets and filler. The unit's picture must be one
    /// that an engine can read, or the stream counts as one that cannot shrink.
    pub fn demand(&self, unit: &Unit) -> Demand {
        let rates = unit.rates;
        let Some(frame) = unit.description() else { return Demand::unshrinkable(rates.lean) };
        let fixed = Bitrate(rates.others.0 + picture_overhead(unit).0).min(rates.bare);
        let video = Bitrate((rates.bare.0 - fixed.0).max(0.0));
        Demand {
            source: rates.bare,
            fixed,
            floor: Bitrate(fixed.0 + video_floor(frame, video).0),
            video: self.curve(video),
            limit: None,
            weight: Weight::USUAL,
            is_shrunk: false,
        }
    }
}
