//! What a frame takes now, and what it would take at each step.

use super::importance::Factors;
use codecs::{BitCurve, Curve, EngineProfile, POINTS, ParsedFrame, RateControl, Role};

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// None for a frame that must pass as it is.
    pub role: Option<Role>,
    pub seconds: f32,
    pub source_bits: f32,
    pub stuffing_bits: f32,
    pub repeat_bits: f32,
    pub curve: Curve,
    /// None where `role` is.
    pub engine: Option<&'static EngineProfile>,
    /// Its stream ends with it.
    pub is_last: bool,
}

impl Forecast {
    pub fn untouchable(bytes: usize, seconds: f64) -> Self {
        let bits = 8.0 * bytes as f32;
        let curve = Curve([bits; POINTS]);
        Self {
            role: None,
            seconds: seconds as f32,
            source_bits: bits,
            stuffing_bits: 0.0,
            repeat_bits: bits,
            curve,
            engine: None,
            is_last: false,
        }
    }

    pub fn of(parsed: &dyn ParsedFrame, bytes: usize, seconds: f64, factors: &Factors) -> Self {
        let forecast = Self::of_recoding(parsed, bytes, seconds, factors);
        let description = parsed.description();
        // The steady planner spreads the cost of frames that cannot shrink, so it must know of them.
        let is_steady = description.engine.rate_control == RateControl::SteadyStep;
        if is_steady && parsed.findings().must_pass(description.format.geometry) {
            return Self {
                curve: Curve([forecast.source_bits; POINTS]),
                repeat_bits: forecast.source_bits,
                ..forecast
            };
        }
        forecast
    }

    /// The same, even for a frame that is too damaged to be recoded in a file.
    pub fn of_recoding(parsed: &dyn ParsedFrame, bytes: usize, seconds: f64, factors: &Factors) -> Self {
        let BitCurve { curve, repeat_bits } = parsed.bit_curve(bytes, factors.as_deref());
        Self {
            role: Some(parsed.description().role()),
            seconds: seconds as f32,
            source_bits: 8.0 * bytes as f32,
            stuffing_bits: 8.0 * parsed.findings().stuffing_bytes as f32,
            repeat_bits,
            curve,
            engine: Some(parsed.description().engine),
            is_last: false,
        }
    }

    /// None for a frame that must pass as it is.
    pub fn rate_control(&self) -> Option<RateControl> {
        self.engine.map(|engine| engine.rate_control)
    }

    /// Without its stuffing.
    pub fn lean_bits(&self) -> f32 {
        self.source_bits - self.stuffing_bits
    }

    pub fn can_shrink(&self) -> bool {
        self.repeat_bits < self.source_bits
    }

    /// As `resized`, with the same share of stuffing.
    pub fn resized_lean(&self, role: Role, source_bits: f32) -> Self {
        let stuffing_bits = self.stuffing_bits * source_bits / self.source_bits.max(1.0);
        Self { stuffing_bits, ..self.resized(role, source_bits) }
    }

    pub fn gains_by_repeat(&self) -> bool {
        self.source_bits > 1.5 * self.repeat_bits
    }

    /// A guess at a frame of another role and size in the same scene.
    pub fn resized(&self, role: Role, source_bits: f32) -> Self {
        let mut curve = Curve::default();
        curve.add(&self.curve, source_bits / self.source_bits.max(1.0));
        let repeat_bits = self.repeat_bits.min(source_bits);
        Self { role: self.role.map(|_| role), source_bits, stuffing_bits: 0.0, repeat_bits, curve, ..*self }
    }
}
