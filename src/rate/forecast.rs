//! What a frame would take at each step, judged from how many of its coefficients would survive.

use super::importance::Factors;
use crate::codec::mpeg2::{CodedFrame, ParsedFrame, least_intra_bits};
use crate::video::{Curve, Kind, POINTS};

/// Every so many macroblocks are looked at. It shares no factor with any common picture width.
const STRIDE: usize = 13;

/// A coefficient goes at about this step for each unit of its size.
const SURVIVAL: f32 = 0.8;
/// At a coarse step, DC levels lean towards their predictors, and take this share of their bits.
const DC_THRIFT: f32 = 0.94;
/// At this step, skips have saved half the bits of modes and vectors.
const HALF_MODES_STEP: f32 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// None for a frame that must pass as it is.
    pub kind: Option<Kind>,
    pub seconds: f32,
    pub source_bits: f32,
    pub stuffing_bits: f32,
    pub repeat_bits: f32,
    pub curve: Curve,
}

impl Forecast {
    pub fn untouchable(bytes: usize, seconds: f64) -> Self {
        let bits = 8.0 * bytes as f32;
        let curve = Curve([bits; POINTS]);
        Self { kind: None, seconds: seconds as f32, source_bits: bits, stuffing_bits: 0.0, repeat_bits: bits, curve }
    }

    pub fn of(coded: &CodedFrame, parsed: &ParsedFrame, bytes: usize, factors: &Factors) -> Self {
        let geometry = coded.sequence.geometry();
        // For each point, the bits of the coefficients that go there.
        let mut lost = [0f32; POINTS];
        let (mut sampled, mut intra_bits, mut coefficient_bits) = (0.0, 0.0, 0u32);
        for picture in &parsed.pictures {
            coefficient_bits += picture.macroblocks.iter().map(|each| u32::from(each.coefficient_bits)).sum::<u32>();
            for (index, macroblock) in picture.macroblocks.iter().enumerate().step_by(STRIDE).filter(|m| m.1.count > 0)
            {
                let row = index / geometry.columns * parsed.pictures.len();
                let at = row * geometry.columns + index % geometry.columns;
                let factor = factors.as_ref().and_then(|factors| factors.get(at)).unwrap_or(&1.0);
                let (intra, bits) = (macroblock.motion.is_intra(), f32::from(macroblock.coefficient_bits));
                let blocks = geometry.chroma.blocks() as f32 * f32::from(intra);
                let staying = if intra { (DC_THRIFT * least_intra_bits(picture, index) as f32).min(bits) } else { 0.0 };
                let share = (bits - staying) / (f32::from(macroblock.count) - blocks).max(1.0);
                (sampled, intra_bits) = (sampled + bits, intra_bits + staying);
                let reach = SURVIVAL / factor;
                for coefficient in picture.coefficients_of(macroblock) {
                    // The exponent and the first bit of the mantissa make a logarithm in half octaves.
                    let point = ((f32::from(coefficient.value).abs() * reach).to_bits() >> 22).saturating_sub(253);
                    lost[(point as usize).min(POINTS - 1)] += share * f32::from(!intra || coefficient.position != 0);
                }
            }
        }
        let (source_bits, stuffing_bits) = (8.0 * bytes as f32, 8.0 * parsed.stuffing_bytes as f32);
        let slice_bytes: usize = coded.pictures.iter().map(|picture| picture.slices.len()).sum();
        let per_row = 80.0 + 11.0 * (geometry.columns / 33) as f32;
        let repeat_bits = (8.0 * (bytes - slice_bytes) as f32 + per_row * geometry.rows as f32).min(source_bits);
        let coefficient_bits = coefficient_bits as f32;
        let mode_bits = (source_bits - stuffing_bits - coefficient_bits - repeat_bits).max(0.0);
        let mut curve = Curve::default();
        let mut left = sampled - intra_bits;
        for (point, bits) in curve.0.iter_mut().enumerate() {
            // Coefficients do not all go at one step: each has a few half octaves over which it fades.
            left -= lost[point];
            let near = |at: usize| lost.get(at).copied().unwrap_or(0.0);
            let fading = 0.35 * (near(point) - near(point + 1)) + 0.1 * (near(point.wrapping_sub(1)) - near(point + 2));
            let share = ((left + fading) / sampled.max(1.0)).max(0.0);
            let modes = if coded.kind() == Kind::I {
                1.0
            } else {
                1.0 / (1.0 + Curve::step_of(point as f32) / HALF_MODES_STEP)
            };
            *bits = repeat_bits + mode_bits * modes + coefficient_bits * (share + intra_bits / sampled.max(1.0));
        }
        (1..POINTS).for_each(|point| curve.0[point] = curve.0[point].min(curve.0[point - 1]));
        Self {
            kind: Some(coded.kind()),
            seconds: coded.seconds() as f32,
            source_bits,
            stuffing_bits,
            repeat_bits,
            curve,
        }
    }

    pub fn gains_by_repeat(&self) -> bool {
        self.source_bits > 1.5 * self.repeat_bits
    }

    /// A guess at a frame of another kind and size in the same scene.
    pub fn resized(&self, kind: Kind, source_bits: f32) -> Self {
        let mut curve = Curve::default();
        curve.add(&self.curve, source_bits / self.source_bits.max(1.0));
        let repeat_bits = self.repeat_bits.min(source_bits);
        Self { kind: self.kind.map(|_| kind), source_bits, stuffing_bits: 0.0, repeat_bits, curve, ..*self }
    }
}
