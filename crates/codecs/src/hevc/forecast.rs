//! What a picture would take at each step, judged from how many of its levels and modes would survive.
//! The constants are fitted to what the encoder makes of broadcast and camera clips.

use super::derive::quantiser_step;
use super::parse::Parsed;
use super::picture::{Mode, Picture, Unit};
use crate::engine::{BitCurve, Curve, Kind, MacroblockCost, Survival};
use std::array::from_fn;

/// At most about so many of a picture's levels are looked at.
const SAMPLED_LEVELS: usize = 3000;

/// A level goes at about this step for each unit of its value.
const LEVEL_SURVIVAL: f32 = 1.02;
/// A unit's modes go at about this many times the source's step, if it is a macroblock with no levels.
const INTER_SURVIVAL: f32 = 1.05;
const INTRA_SURVIVAL: f32 = 2.4;
/// Not all go at one step. The odds of staying halve over this many points.
const LEVEL_SPREAD: f32 = 0.5;
const MODE_SPREAD: f32 = 1.2;

/// At the very least: what a substream takes beyond its header, and a CTB of a P or of an I slice.
const SUBSTREAM_BITS: f32 = 20.0;
const SKIPPED_CTB_BITS: f32 = 0.2;
const INTRA_CTB_BITS: f32 = 6.0;

fn macroblock_of(unit: &Unit, columns: usize) -> usize {
    let middle = |start: u16| (usize::from(start) + (unit.square.size() as usize - 1) / 2) / 16;
    middle(unit.square.y) * columns + middle(unit.square.x)
}

pub fn bit_curve(parsed: &Parsed, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
    let picture = &*parsed.picture;
    let columns = picture.sps().geometry().columns;
    let mut levels = Survival::default();
    let mut modes = Survival::default();
    let mut residual_bits = 0.0;
    let stride = picture.levels.len() / SAMPLED_LEVELS + 1;
    for unit in picture.units.iter().filter(|unit| unit.mode != Mode::Lost) {
        let factor = factors.and_then(|factors| factors.get(macroblock_of(unit, columns))).unwrap_or(&1.0);
        let step = quantiser_step(if unit.is_lossless { 4 } else { unit.qp }) / factor;
        let survival = if unit.mode.is_intra() { INTRA_SURVIVAL } else { INTER_SURVIVAL };
        // A large unit, or one with many levels, has more to lose by a worse prediction.
        let stake = f32::from(unit.square.log2_size - 2) / 2.0 + f32::from(unit.level_count) / 8.0;
        modes.add(step * survival * stake.sqrt(), unit.mode_bits.into());
        residual_bits += f32::from(unit.residual_bits);
        let share = f32::from(unit.residual_bits) / f32::from(unit.level_count.max(1));
        let passed_over = (stride - unit.first_level as usize % stride) % stride;
        for level in picture.levels_of(unit).iter().skip(passed_over).step_by(stride) {
            levels.add(LEVEL_SURVIVAL * step * f32::from(level.value).abs(), share);
        }
    }

    let mut slice_bits = 0.0;
    let mut floor_bits = 0.0;
    for (index, segment) in picture.coded.segments.iter().enumerate() {
        let each = if segment.header.slice.kind() == Kind::I { INTRA_CTB_BITS } else { SKIPPED_CTB_BITS };
        slice_bits += 8.0 * segment.body.len() as f32;
        floor_bits += 8.0 * segment.header.data_at as f32
            + SUBSTREAM_BITS * (1 + segment.header.entry_points) as f32
            + each * picture.coded.span(index).len() as f32;
    }
    let lean_bits = 8.0 * bytes.saturating_sub(parsed.findings.stuffing_bytes + parsed.unit.hash_bytes) as f32;
    let repeat_bits = (lean_bits - slice_bits + floor_bits).min(lean_bits);
    let residual_bits = residual_bits.min(lean_bits - repeat_bits);
    let mode_bits = lean_bits - repeat_bits - residual_bits;
    let levels = levels.left(LEVEL_SPREAD);
    let modes = modes.left(MODE_SPREAD);
    BitCurve {
        curve: Curve(from_fn(|point| repeat_bits + residual_bits * levels[point] + mode_bits * modes[point])),
        repeat_bits,
    }
}

/// A unit's bits are shared out evenly among the macroblocks that it covers.
pub fn macroblock_costs(picture: &Picture) -> Vec<MacroblockCost> {
    let geometry = picture.sps().geometry();
    let mut costs = vec![MacroblockCost::default(); geometry.macroblocks()];
    for unit in &picture.units {
        let side = (unit.square.size() as usize).div_ceil(16);
        let first = usize::from(unit.square.y / 16) * geometry.columns + usize::from(unit.square.x / 16);
        for row in costs[first..].chunks_mut(geometry.columns).take(side) {
            for cost in &mut row[..side] {
                cost.quantiser = unit.qp.max(0) as u8;
                cost.scale = quantiser_step(unit.qp);
                cost.has_residual |= unit.level_count > 0;
                cost.coefficient_bits = cost.coefficient_bits.saturating_add(unit.residual_bits / (side * side) as u16);
            }
        }
    }
    costs
}
