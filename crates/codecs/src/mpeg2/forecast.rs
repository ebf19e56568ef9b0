//! What a frame would take at each step, judged from how many of its coefficients would survive.

use super::encode::least_intra_bits;
use super::parse::ParsedFrame;
use super::syntax::CodedFrame;
use crate::engine::{BitCurve, Curve, Kind, POINTS};
use crate::picture::Geometry;

/// Every so many macroblocks are looked at. It shares no factor with any common picture width.
const STRIDE: usize = 13;

/// A coefficient goes at about this step for each unit of its size.
const SURVIVAL: f32 = 0.8;
/// At a coarse step, DC levels lean towards their predictors, and take this share of their bits.
const DC_THRIFT: f32 = 0.94;
/// At this step, skips have saved half the bits of modes and vectors.
const HALF_MODES_STEP: f32 = 30.0;

/// The coefficients' bits in the macroblocks that were looked at.
#[derive(Default)]
struct CoefficientTally {
    all: f32,
    /// Those of intra blocks that stay at any step.
    staying: f32,
    /// For each point, those that go there.
    lost: [f32; POINTS],
}

impl CoefficientTally {
    fn take(geometry: Geometry, parsed: &ParsedFrame, factors: Option<&[f32]>) -> Self {
        let mut tally = Self::default();
        for picture in &parsed.pictures {
            let sampled = picture.macroblocks.iter().enumerate().step_by(STRIDE);
            for (index, macroblock) in sampled.filter(|(_, macroblock)| macroblock.count > 0) {
                let row = index / geometry.columns * parsed.pictures.len();
                let at = row * geometry.columns + index % geometry.columns;
                let factor = factors.and_then(|factors| factors.get(at)).unwrap_or(&1.0);
                let intra = macroblock.motion.is_intra();
                let bits = f32::from(macroblock.coefficient_bits);
                let blocks = geometry.chroma.blocks() as f32 * f32::from(intra);
                let staying = if intra { (DC_THRIFT * least_intra_bits(picture, index) as f32).min(bits) } else { 0.0 };
                let share = (bits - staying) / (f32::from(macroblock.count) - blocks).max(1.0);
                tally.all += bits;
                tally.staying += staying;
                let reach = SURVIVAL / factor;
                for coefficient in picture.coefficients_of(macroblock) {
                    // The exponent and the first bit of the mantissa make a logarithm in half octaves.
                    let point = ((f32::from(coefficient.value).abs() * reach).to_bits() >> 22).saturating_sub(253);
                    let may_go = !intra || coefficient.position != 0;
                    tally.lost[(point as usize).min(POINTS - 1)] += share * f32::from(may_go);
                }
            }
        }
        tally
    }

    /// Coefficients do not all go at one step: each has a few half octaves over which it fades.
    fn fading(&self, point: usize) -> f32 {
        let near = |at: usize| self.lost.get(at).copied().unwrap_or(0.0);
        0.35 * (near(point) - near(point + 1)) + 0.1 * (near(point.wrapping_sub(1)) - near(point + 2))
    }
}

pub fn bit_curve(coded: &CodedFrame, parsed: &ParsedFrame, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
    let geometry = coded.sequence.geometry();
    let tally = CoefficientTally::take(geometry, parsed, factors);
    let source_bits = 8.0 * bytes as f32;
    let stuffing_bits = 8.0 * parsed.stuffing_bytes as f32;
    let slice_bytes: usize = coded.pictures.iter().map(|picture| picture.slices.len()).sum();
    let per_row = 80.0 + 11.0 * (geometry.columns / 33) as f32;
    let repeat_bits = (8.0 * (bytes - slice_bytes) as f32 + per_row * geometry.rows as f32).min(source_bits);
    let macroblocks = parsed.pictures.iter().flat_map(|picture| &picture.macroblocks);
    let coefficient_bits = macroblocks.map(|each| u32::from(each.coefficient_bits)).sum::<u32>() as f32;
    let mode_bits = (source_bits - stuffing_bits - coefficient_bits - repeat_bits).max(0.0);

    let mut curve = Curve::default();
    let mut left = tally.all - tally.staying;
    let sampled = tally.all.max(1.0);
    for (point, bits) in curve.0.iter_mut().enumerate() {
        left -= tally.lost[point];
        let share = ((left + tally.fading(point)) / sampled).max(0.0);
        let modes = match coded.kind() {
            Kind::I => 1.0,
            Kind::P | Kind::B => 1.0 / (1.0 + Curve::step_of(point as f32) / HALF_MODES_STEP),
        };
        *bits = repeat_bits + mode_bits * modes + coefficient_bits * (share + tally.staying / sampled);
    }
    for point in 1..POINTS {
        curve.0[point] = curve.0[point].min(curve.0[point - 1]);
    }
    BitCurve { curve, repeat_bits }
}
