//! What a frame would take at each step, judged from how many of its levels and modes would survive.
//! The constants are fitted to what the encoder makes of broadcast and camera clips.

use super::macroblock::{Macroblock, Mode};
use super::parse::{Parsed, ParsedPicture};
use super::scaling::{Norms, Plane};
use crate::engine::{BitCurve, Curve, Survival};
use std::array::from_fn;

/// Every so many macroblocks are looked at, in all but small pictures. It shares no factor with any common width.
const STRIDE: usize = 7;
const SMALL_PICTURE: usize = 1000;

/// A level goes at about this step for each unit of its value.
const LEVEL_SURVIVAL: f32 = 1.02;
/// One of chroma lasts longer, since its error counts for more.
const CHROMA_SURVIVAL: f32 = 1.6;
/// The modes of a macroblock with no levels go at about this many times the source's step.
const INTER_SURVIVAL: f32 = 1.05;
const INTRA_SURVIVAL: f32 = 3.6;
/// Not all go at one step. The odds of staying halve over this many points.
const LEVEL_SPREAD: f32 = 0.45;
const MODE_SPREAD: f32 = 1.2;

/// At the very least: what a slice takes beyond its header, a skipped macroblock, and one of an I slice.
const SLICE_END_BITS: f32 = 24.0;
const SKIP_BITS: f32 = 0.04;
const INTRA_BITS: f32 = 0.6;

#[derive(Default)]
struct Tally {
    levels: Survival,
    modes: Survival,
    slice_bits: f32,
    residual_bits: f32,
    /// Of the slices, at the very least.
    floor_bits: f32,
}

impl Tally {
    fn add(&mut self, picture: &ParsedPicture, factors: Option<&[f32]>) {
        let coded = picture.coded();
        let layout = picture.coded().layout;
        self.residual_bits += picture.residual_bits as f32;
        for (index, slice) in coded.slices.iter().enumerate() {
            let macroblocks = (coded.span(index).len() * layout.unit_height()) as f32;
            let each = if slice.header.references[0] == 0 { INTRA_BITS } else { SKIP_BITS };
            self.slice_bits += 8.0 * slice.body.len() as f32;
            self.floor_bits += slice.header.data_at as f32 + SLICE_END_BITS + each * macroblocks;
        }
        let all = &picture.macroblocks().all;
        let stride = if all.len() < SMALL_PICTURE { 1 } else { STRIDE };
        for (address, macroblock) in all.iter().enumerate().step_by(stride).filter(|(_, own)| own.mode > Mode::Skip) {
            let at = layout.frame_row(address / layout.columns) * layout.columns + address % layout.columns;
            let factor = factors.and_then(|factors| factors.get(at)).unwrap_or(&1.0);
            let scaling = coded.slices[usize::from(macroblock.slice)].header.parameters().scaling();
            let is_intra = macroblock.mode.is_intra();
            let plane = Plane::luma(macroblock.transform_8x8);
            let levels = picture.levels_of(macroblock);
            let count = (levels.luma.len() + levels.chroma.len()) as f32;
            let survival = if is_intra { INTRA_SURVIVAL } else { INTER_SURVIVAL };
            self.modes.add(
                scaling.step(is_intra, plane, macroblock.qp) / factor * survival * (1.0 + count / 8.0).sqrt(),
                mode_bits(macroblock),
            );
            let share = f32::from(macroblock.residual_bits) / count.max(1.0);
            let chroma_qp = scaling.chroma_qps(macroblock.qp)[0];
            for (levels, plane, qp) in [(levels.luma, plane, macroblock.qp), (levels.chroma, Plane::Cb, chroma_qp)] {
                let lattice = scaling.lattice(is_intra, plane, qp);
                let norms = Norms::of(plane == Plane::Luma8x8);
                let reach = if plane == Plane::Cb { CHROMA_SURVIVAL } else { LEVEL_SURVIVAL } / factor;
                for level in levels {
                    let step = lattice.unit(level.slot.into()) as f32 * norms.inverse[usize::from(level.slot) % 128];
                    self.levels.add(reach * step * f32::from(level.value).abs(), share);
                }
            }
        }
    }
}

/// Roughly.
fn mode_bits(macroblock: &Macroblock) -> f32 {
    match macroblock.mode {
        Mode::IntraBlocks if macroblock.transform_8x8 => 18.0,
        Mode::IntraBlocks => 50.0,
        mode => 6.0 + 8.0 * mode.parts().len() as f32,
    }
}

pub fn bit_curve(parsed: &Parsed, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
    let mut tally = Tally::default();
    parsed.pictures.iter().for_each(|picture| tally.add(picture, factors));
    let lean_bits = 8.0 * (bytes - parsed.findings.stuffing_bytes) as f32;
    let repeat_bits = (lean_bits - tally.slice_bits + tally.floor_bits).min(lean_bits);
    let residual_bits = tally.residual_bits.min(lean_bits - repeat_bits);
    let mode_bits = lean_bits - repeat_bits - residual_bits;
    let levels = tally.levels.left(LEVEL_SPREAD);
    let modes = tally.modes.left(MODE_SPREAD);
    BitCurve {
        curve: Curve(from_fn(|point| repeat_bits + residual_bits * levels[point] + mode_bits * modes[point])),
        repeat_bits,
    }
}
