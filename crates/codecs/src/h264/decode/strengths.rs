//! How strongly each edge is deblocked (H.264 8.7.2.1).

use crate::h264::dpb::View;
use crate::h264::dsp::Strengths;
use crate::h264::macroblock::{Macroblock, Macroblocks, Prediction, Vector};

/// Which way an edge runs. As an index, it picks a kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Vertical,
    Horizontal,
}

/// A macroblock on one side of an edge.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub macroblock: &'a Macroblock,
    pub view: &'a View,
}

impl Side<'_> {
    /// A byte for each block of a column or a row, which is one if it has levels.
    #[inline(always)]
    fn coded(self, direction: Direction, line: usize) -> u32 {
        let blocks = u32::from(self.macroblock.coded_blocks);
        match direction {
            Direction::Vertical => {
                let column = blocks >> line & 0x1111;
                let spread = (column | column << 8) & 0x0011_0011;
                (spread | spread << 4) & 0x0101_0101
            }
            Direction::Horizontal => ((blocks >> (4 * line) & 15) * 0x0020_4081) & 0x0101_0101,
        }
    }

    #[inline(always)]
    fn prediction(self, macroblocks: &Macroblocks, direction: Direction, line: usize, along: usize) -> Prediction {
        let (x, y) = if direction == Direction::Vertical { (line, along) } else { (along, line) };
        self.macroblock.motion.prediction(macroblocks.fine_of(self.macroblock), x, y)
    }
}

/// Whether two blocks predict from different pictures, or from places a sample or more apart.
#[inline(always)]
fn differ(before: Side, p: &Prediction, after: Side, q: &Prediction) -> bool {
    let limit = if after.macroblock.is_field { 2 } else { 4 };
    let are_apart = |a: Vector, b: Vector| (a.x.abs_diff(b.x) >= 4) | (a.y.abs_diff(b.y) >= limit);
    let p_keys = before.view.keys(p.references);
    let q_keys = after.view.keys(q.references);
    let straight = (p_keys != q_keys) | are_apart(p.vectors[0], q.vectors[0]) | are_apart(p.vectors[1], q.vectors[1]);
    if p_keys != [q_keys[1], q_keys[0]] {
        return straight;
    }
    straight & (are_apart(p.vectors[0], q.vectors[1]) | are_apart(p.vectors[1], q.vectors[0]))
}

/// One if the blocks differ that meet at a place: before a column or a row, and so far along it.
#[inline(always)]
fn moved(macroblocks: &Macroblocks, direction: Direction, [line, along]: [usize; 2], before: Side, after: Side) -> u32 {
    let p = before.prediction(macroblocks, direction, (line + 3) % 4, along);
    let q = after.prediction(macroblocks, direction, line, along);
    u32::from(differ(before, &p, after, &q))
}

/// For the edge before the column or row `line` of an inter macroblock. `before` is inter too, and is the same
/// macroblock unless `line` is zero.
#[inline(always)]
pub fn between_inter(
    macroblocks: &Macroblocks,
    direction: Direction,
    line: usize,
    before: Side,
    after: Side,
) -> Strengths {
    const ALL: u32 = 0x0101_0101;
    let previous = (line + 3) % 4;
    let coded = before.coded(direction, previous) | after.coded(direction, line);
    let p = &before.macroblock.motion;
    let q = &after.macroblock.motion;

    let apart = if line == 0 && before.macroblock.is_field != after.macroblock.is_field {
        ALL
    } else if p.is_uniform & q.is_uniform {
        ALL * u32::from(line == 0 && differ(before, &p.quarters[0], after, &q.quarters[0]))
    } else if coded == ALL {
        0
    } else if p.is_fine() | q.is_fine() {
        (0..4).map(|along| moved(macroblocks, direction, [line, along], before, after) << (8 * along)).sum()
    } else if line % 2 == 1 {
        0
    } else {
        0x0101 * moved(macroblocks, direction, [line, 0], before, after)
            + 0x0101_0000 * moved(macroblocks, direction, [line, 2], before, after)
    };
    Strengths((2 * coded) | apart & !coded)
}
