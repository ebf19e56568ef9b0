//! What others want to know of each macroblock, in raster order over the frame, whatever its pictures' structure.

use super::macroblock::Partition;
use super::parse::ParsedFrame;
use super::syntax::CodedFrame;
use crate::engine::{Kind, MacroblockCost};
use crate::picture::{Geometry, Shift};

/// How a P frame moved, by the vectors of its first picture.
pub fn shifts(coded: &CodedFrame, parsed: &ParsedFrame) -> Option<Vec<Option<Shift>>> {
    if coded.kind() != Kind::P {
        return None;
    }
    let geometry = coded.sequence.geometry();
    let is_field = !coded.pictures[0].header.is_frame();
    let shift = |at: usize| {
        let row = (at / geometry.columns) >> u8::from(is_field);
        let motion = &parsed.pictures[0].macroblocks[row * geometry.columns + at % geometry.columns].motion;
        if motion.is_intra() {
            return None;
        }
        let in_field_lines = is_field || motion.partition != Partition::Whole;
        let first = motion.vectors[0][0];
        let last = motion.vectors[0][motion.parts() - 1];
        // A vector points back to where the content was, in half samples.
        Some([first.x + last.x, (first.y + last.y) << u8::from(in_field_lines)].map(|sum| f32::from(sum) / -64.0))
    };
    Some((0..geometry.macroblocks()).map(shift).collect())
}

/// The rows of two field pictures take turns.
pub fn costs(geometry: Geometry, parsed: &ParsedFrame) -> Vec<MacroblockCost> {
    let pictures = parsed.pictures.len();
    let row = |row: usize| {
        &parsed.pictures[row % pictures].macroblocks[row / pictures * geometry.columns..][..geometry.columns]
    };
    let costs = (0..geometry.rows).flat_map(row).map(|macroblock| MacroblockCost {
        quantiser: macroblock.quantiser_scale,
        scale: macroblock.quantiser_scale.into(),
        has_residual: macroblock.pattern != 0,
        coefficient_bits: macroblock.coefficient_bits,
    });
    costs.collect()
}
