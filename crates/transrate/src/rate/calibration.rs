//! Corrects forecasts by how far those of earlier frames were out.

use super::by_role::ByRole;
use super::forecast::Forecast;
use codecs::{Curve, POINTS, Role};

/// No forecast is multiplied by less, or by more.
const LEAST_CORRECTION: f32 = 0.1;
const GREATEST_CORRECTION: f32 = 10.0;

/// Fading sums of the bits that frames took and the bits that were forecast, beyond a repeat's.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    taken_bits: f32,
    forecast_bits: f32,
}

/// How much one frame may change the correction for its role.
#[derive(Clone, Copy)]
pub struct Inertia {
    /// The share of the sums that is left after the frame.
    pub fade: f32,
    /// Empty sums begin as if so many bits had been forecast rightly.
    pub prior_bits: Option<f32>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Calibration(ByRole<Record>);

impl Calibration {
    /// Bits taken over bits forecast.
    pub fn correction(&self, role: Option<Role>) -> f32 {
        match role.map(|role| self.0.get(role)) {
            Some(Record { taken_bits, forecast_bits }) if forecast_bits > 0.0 => {
                (taken_bits / forecast_bits).clamp(LEAST_CORRECTION, GREATEST_CORRECTION)
            }
            _ => 1.0,
        }
    }

    /// The sum of the frames' corrected curves.
    pub fn total(&self, frames: &[Forecast]) -> Curve {
        self.total_with_repeats(frames, &[])
    }

    /// The same, with the frames of the given roles as repeats.
    pub fn total_with_repeats(&self, frames: &[Forecast], repeated: &[Role]) -> Curve {
        let mut total = Curve::default();
        for frame in frames {
            match frame.role {
                Some(role) if repeated.contains(&role) => total.add(&Curve([frame.repeat_bits; POINTS]), 1.0),
                role => {
                    // What a repeat takes is known, so only the rest is corrected.
                    total.add(&frame.curve, self.correction(role));
                    total.add(&Curve([frame.repeat_bits; POINTS]), 1.0 - self.correction(role));
                }
            }
        }
        total
    }

    /// Both numbers are beyond a repeat's.
    pub fn learn(&mut self, role: Role, taken_bits: f32, forecast_bits: f32, inertia: Inertia) {
        let record = self.0.get_mut(role);
        if let Some(prior_bits) = inertia.prior_bits.filter(|_| record.forecast_bits == 0.0) {
            *record = Record { taken_bits: prior_bits, forecast_bits: prior_bits };
        }
        record.taken_bits = record.taken_bits * inertia.fade + taken_bits;
        record.forecast_bits = record.forecast_bits * inertia.fade + forecast_bits;
    }
}
