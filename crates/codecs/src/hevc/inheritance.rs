//! Where each macroblock of a picture comes from, by the vectors of the blocks in it.

use super::parse::Parsed;
use super::picture::{Block, Picture};
use crate::engine::{Inheritance, InheritanceLink};
use crate::picture::Shift;

/// The share of a reference's error that a plain copy keeps.
const KEPT: f32 = 0.99;
/// Interpolation smooths some away in each direction.
const KEPT_BY_FRACTION: f32 = 0.93;
/// Two references' errors are much alike, so each gives half.
const KEPT_OF_TWO: f32 = 0.5;
/// A residual of this many bits in a macroblock mends half of what is left.
const HALVING_BITS: f32 = 200.0;

/// The blocks in two opposite quarters of a macroblock, which stand for it.
#[inline(always)]
fn blocks_in(picture: &Picture, column: usize, row: usize) -> [&Block; 2] {
    let size = picture.sps().size;
    let at = |inset: usize| {
        picture
            .block_at((16 * column + inset).min(size.width - 1) as i32, (16 * row + inset).min(size.height - 1) as i32)
    };
    [at(4), at(12)]
}

pub fn inheritance(parsed: &Parsed) -> Inheritance {
    let description = &parsed.unit.description;
    let picture = &*parsed.picture;
    let geometry = description.format.geometry;
    let index_of = |id| description.references.iter().position(|&listed| Some(listed) == id);
    let indices: Vec<_> = picture.coded.references.iter().map(|reference| index_of(reference.id)).collect();
    let mut links = Vec::with_capacity(description.references.len().min(2) * geometry.macroblocks());
    for row in (0..geometry.rows).filter(|_| !description.references.is_empty()) {
        for column in 0..geometry.columns {
            let both = blocks_in(picture, column, row);
            let blocks = if std::ptr::eq(both[0], both[1]) { &both[..1] } else { &both[..] };
            for block in blocks {
                let unit = &picture.units[block.unit as usize];
                let residual_bits = (u32::from(unit.residual_bits) << 8 >> (2 * unit.square.log2_size)) as f32;
                let kept = InheritanceLink::WHOLE * KEPT * HALVING_BITS
                    / (blocks.len() as f32 * (HALVING_BITS + residual_bits));
                let kept = if block.motion.uses_both() { kept * KEPT_OF_TWO } else { kept };
                for list in block.motion.lists() {
                    let Some(index) = indices[usize::from(block.motion.slots[list])] else { continue };
                    let vector = block.motion.vectors[list];
                    let moved = |own: usize, by: i16, count: usize| {
                        (own as i32 + ((i32::from(by) + 32) >> 6)).clamp(0, count as i32 - 1) as usize
                    };
                    let smoothing = |component: i16| if component % 4 == 0 { 1.0 } else { KEPT_BY_FRACTION };
                    links.push(InheritanceLink {
                        owner: (row * geometry.columns + column) as u16,
                        reference: index as u16,
                        from: (moved(row, vector.y, geometry.rows) * geometry.columns
                            + moved(column, vector.x, geometry.columns)) as u16,
                        share: (kept * smoothing(vector.x) * smoothing(vector.y)) as u16,
                    });
                }
            }
        }
    }
    Inheritance::new(description, description.references.clone(), links)
}

/// For a P picture, with vectors to older references scaled to the nearest one.
pub fn shifts(picture: &Picture) -> Vec<Option<Shift>> {
    let coded = &picture.coded;
    let geometry = coded.sps().geometry();
    let ages: Vec<_> =
        coded.references.iter().map(|reference| coded.order.abs_diff(reference.order).max(1) as f32).collect();
    let least_age = ages.iter().copied().fold(f32::INFINITY, f32::min);
    let shift = |at: usize| {
        let motion = blocks_in(picture, at % geometry.columns, at / geometry.columns)[0].motion;
        let list = motion.lists().next()?;
        // A vector points back to where the content was, in quarter samples.
        let scale = least_age / ages[usize::from(motion.slots[list])] / -64.0;
        Some([f32::from(motion.vectors[list].x) * scale, f32::from(motion.vectors[list].y) * scale])
    };
    (0..geometry.macroblocks()).map(shift).collect()
}
