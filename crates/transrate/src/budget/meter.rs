//! Forecasts a stream's bits against its step, from the pictures that were lately recoded.
//!
//! The forecast is a power law through what those really took. An engine's own curve knows only the source's levels, and
//! misses by several times where bits go on mending a reference. The law need only be right near the step in use, since the
//! stream is measured again at each step that it is given.
//!
//! One step leaves different errors in different scenes and codecs: a still scene is mended picture by picture until it is far
//! finer than its step. So a curve is not by the stream's own step, but by the step at which usual video has the same error.

use super::demand::{Demand, video_floor};
use super::weight::Weight;
use crate::live::{Unit, picture_overhead};
use crate::rate::Treatment;
use crate::stages::Coded;
use codecs::Curve;
use containers::{Bitrate, PACKET, PAYLOAD};

/// Bits fall with this power of the step.
const SLOPE: f64 = 0.8;
/// Usual video has this root mean square error in luma at a step of 1, and it grows with this power of the step.
const USUAL_ERROR: f64 = 0.38;
const ERROR_SLOPE: f64 = 0.6;
/// A stream's own step is no more times finer or coarser than the usual. Noise leaves an error at any step, and bits that go
/// on it buy no picture.
const MOST_STEP_SHIFT: f64 = 2.5;
/// The time constant of the measure. It is short, so that bits follow a cut while they can still mend it.
const MEMORY_SECONDS: f64 = 0.8;
/// Until a stream has been recoded, it is taken to have the source's rate at this step.
const USUAL_SOURCE_STEP: f64 = 10.0;
/// That guess counts like so many seconds of pictures.
const GUESS_SECONDS: f64 = 0.3;
/// A stream that passes shows nothing of its step, so what was known of that gives way to the guess with this time constant.
const FORGETTING_SECONDS: f64 = 30.0;

/// Video that no engine reads shrinks by losing pictures. Its floor is this share of its rate, which keeps its key pictures.
const SHEDDING_FLOOR_SHARE: f64 = 0.4;

/// Its sums fade. Bits are those of coded pictures, without packet headers.
#[derive(Clone, Copy, Debug, Default)]
pub struct DemandMeter {
    seconds: f64,
    source_bits: f64,
    /// The bits that the same pictures would have taken at a step of 1.
    complexity: f64,
    /// Of the pictures whose error was measured: their squared errors, and those of usual video at their steps.
    squared_error: f64,
    usual_squared_error: f64,
}

impl DemandMeter {
    /// Notes what became of a live unit's picture: `coded` is none if it went as it came.
    pub fn note_unit(&mut self, unit: &Unit, coded: Option<&Coded>) {
        let Some((picture, frame)) = unit.coded() else { return };
        let source_bytes = picture.frame.bytes.len().saturating_sub(frame.outline().filler_bytes);
        match coded.filter(|coded| coded.decision.treatment != Treatment::Untouched && coded.decision.step > 0.0) {
            Some(coded) => {
                self.note_recoded(unit.seconds, source_bytes, coded.bytes(&picture.frame).len(), coded.decision.step);
                if let Some(error) = coded.error {
                    self.note_error(coded.decision.step, error);
                }
            }
            None => self.note_passed(unit.seconds, source_bytes),
        }
    }

    pub fn note_recoded(&mut self, seconds: f64, source_bytes: usize, bytes: usize, step: f32) {
        self.add(seconds, 8.0 * source_bytes as f64, 8.0 * bytes as f64 * f64::from(step).powf(SLOPE));
    }

    /// For the picture that was last noted, if the root mean square error in its luma is known.
    pub fn note_error(&mut self, step: f32, error: f32) {
        self.squared_error += f64::from(error).powi(2);
        self.usual_squared_error += (USUAL_ERROR * f64::from(step).powf(ERROR_SLOPE)).powi(2);
    }

    /// The step at which usual video has this stream's error, over its own.
    fn step_shift(&self) -> f64 {
        let excess = self.squared_error / self.usual_squared_error;
        if excess.is_finite() {
            excess.powf(0.5 / ERROR_SLOPE).clamp(1.0 / MOST_STEP_SHIFT, MOST_STEP_SHIFT)
        } else {
            1.0
        }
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
        self.squared_error *= kept;
        self.usual_squared_error *= kept;
    }

    /// What the stream's video would take in packets, by step. `source` is what it takes now.
    pub fn curve(&self, source: Bitrate) -> Curve {
        let guess_seconds = (GUESS_SECONDS - self.seconds).max(0.0);
        let guess = guess_seconds * source.0 * USUAL_SOURCE_STEP.powf(SLOPE);
        let measure = self.complexity * self.step_shift().powf(SLOPE) * PACKET as f64 / PAYLOAD as f64;
        let at_step_one = (measure + guess) / (self.seconds + guess_seconds);
        Curve(std::array::from_fn(|point| (at_step_one / f64::from(Curve::step_of(point as f32)).powf(SLOPE)) as f32))
    }

    /// Of the live stream that this is the latest unit of, without its null packets and filler.
    pub fn demand(&self, unit: &Unit) -> Demand {
        let rates = unit.rates;
        let picture = unit.picture.as_ref().filter(|picture| !picture.is_opaque);
        if picture.is_none_or(|picture| picture.frame.outline().is_none()) {
            return Demand::unshrinkable(rates.lean);
        }
        let fixed = Bitrate(rates.others.0 + picture_overhead(unit).0).min(rates.bare);
        let video = Bitrate((rates.bare.0 - fixed.0).max(0.0));
        let floor = unit.description().map_or(SHEDDING_FLOOR_SHARE * video.0, |frame| video_floor(frame, video).0);
        Demand {
            source: rates.bare,
            fixed,
            floor: Bitrate(fixed.0 + floor),
            video: self.curve(video),
            limit: None,
            weight: Weight::USUAL,
            is_shrunk: false,
        }
    }
}
