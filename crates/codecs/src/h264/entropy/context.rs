//! What the coding of an element depends on: the same element of the blocks to the left and above
//! (H.264 8.3.1.1, 9.2.1 and 9.3.3.1.1).

use crate::engine::Kind;
use crate::h264::coded::Layout;
use crate::h264::dsp::DC_MODE;
use crate::h264::macroblock::{Macroblock, Macroblocks, Mode, Part, Pattern, Vector};
use crate::h264::neighbours::{LeftPair, Neighbours};

/// The count of levels in a block that is not there.
pub const NO_COUNT: u8 = 64;
const NO_MODE: i8 = -1;
/// Contexts tell larger differences no further apart, even halved.
const LARGEST_DIFFERENCE: u16 = 70;

/// The nearest block in each column, or in each row.
#[derive(Clone, Copy)]
#[repr(C, align(4))]
pub struct Edge {
    /// Levels in each block: four of Y, two of Cb, two of Cr, and then the DC blocks of all three.
    pub counts: [u8; 12],
    /// By list, the sizes of vector differences, across and down.
    differences: [[[u8; 2]; 4]; 2],
    /// By list and by 8x8 block, the index that was sent, or zero.
    references: [[u8; 2]; 2],
    intra_modes: [i8; 4],
}

impl Edge {
    const fn plain(count: u8, intra_mode: i8) -> Self {
        Self {
            counts: [count; 12],
            differences: [[[0; 2]; 4]; 2],
            references: [[0; 2]; 2],
            intra_modes: [intra_mode; 4],
        }
    }

    /// To the units of a macroblock that differs in being a field one.
    fn convert(&mut self, to_field: bool) {
        for [_, down] in self.differences.as_flattened_mut() {
            *down = if to_field { *down / 2 } else { *down * 2 };
        }
        if !to_field {
            self.references.as_flattened_mut().iter_mut().for_each(|index| *index /= 2);
        }
    }
}

/// Both edges move on as blocks are coded. When a macroblock is done, they are its last row and its last column.
#[derive(Clone, Copy)]
pub struct Context {
    pub above: Edge,
    pub left: Edge,
}

impl Context {
    const fn plain(count: u8, intra_mode: i8) -> Self {
        Self { above: Edge::plain(count, intra_mode), left: Edge::plain(count, intra_mode) }
    }

    pub const PCM: Self = Self::plain(16, DC_MODE as i8);

    #[inline(always)]
    pub fn skipped(is_constrained: bool) -> &'static Self {
        static SKIPPED: [Context; 2] = [Context::plain(0, DC_MODE as i8), Context::plain(0, NO_MODE)];
        &SKIPPED[usize::from(is_constrained)]
    }

    /// For a macroblock that sends no modes of blocks. Constrained prediction does not see inter ones.
    #[inline(always)]
    pub fn clear_intra_modes(&mut self, is_hidden: bool) {
        self.above.intra_modes = [if is_hidden { NO_MODE } else { DC_MODE as i8 }; 4];
        self.left.intra_modes = self.above.intra_modes;
    }

    #[inline(always)]
    pub fn predicted_intra_mode(&self, x: usize, y: usize) -> u8 {
        let least = self.above.intra_modes[x % 4].min(self.left.intra_modes[y % 4]);
        if least == NO_MODE { DC_MODE } else { least as u8 }
    }

    /// `size` is one or two blocks.
    #[inline(always)]
    pub fn set_intra_mode(&mut self, x: usize, y: usize, size: usize, mode: u8) {
        for step in [0, size - 1] {
            self.above.intra_modes[(x + step) % 4] = mode as i8;
            self.left.intra_modes[(y + step) % 4] = mode as i8;
        }
    }

    /// For a macroblock that sends no motion.
    #[inline(always)]
    pub fn clear_motion(&mut self) {
        for edge in [&mut self.above, &mut self.left] {
            edge.differences = Default::default();
            edge.references = Default::default();
        }
    }

    #[inline(always)]
    pub fn reference_increment(&self, list: usize, part: Part) -> usize {
        usize::from(self.left.references[list][usize::from(part.y / 2 % 2)] > 0)
            + 2 * usize::from(self.above.references[list][usize::from(part.x / 2 % 2)] > 0)
    }

    #[inline(always)]
    pub fn set_reference(&mut self, list: usize, part: Part, index: u8) {
        for quarter in [part.quarter(), part.last_quarter()] {
            self.above.references[list][quarter % 2] = index;
            self.left.references[list][quarter / 2] = index;
        }
    }

    #[inline(always)]
    pub fn difference_increments(&self, list: usize, part: Part) -> [usize; 2] {
        let left = self.left.differences[list][usize::from(part.y % 4)];
        let above = self.above.differences[list][usize::from(part.x % 4)];
        let increment = |sum: usize| usize::from(sum > 2) + usize::from(sum > 32);
        [
            increment(usize::from(left[0]) + usize::from(above[0])),
            increment(usize::from(left[1]) + usize::from(above[1])),
        ]
    }

    #[inline(always)]
    pub fn set_difference(&mut self, list: usize, part: Part, difference: Vector) {
        let size = |component: i16| component.unsigned_abs().min(LARGEST_DIFFERENCE) as u8;
        let sizes = [size(difference.x), size(difference.y)];
        // Four stores cover one, two or four blocks without a branch.
        for step in 0..4 {
            self.above.differences[list][usize::from(part.x + (step & (part.width - 1))) % 4] = sizes;
            self.left.differences[list][usize::from(part.y + (step & (part.height - 1))) % 4] = sizes;
        }
    }

    /// For a macroblock without a residual.
    #[inline(always)]
    pub fn clear_counts(&mut self) {
        self.above.counts = [0; 12];
        self.left.counts = [0; 12];
    }
}

/// What the last few rows of macroblocks left behind.
pub struct Contexts {
    /// By address, round and round.
    ring: Vec<Context>,
}

impl Contexts {
    pub fn new(layout: Layout) -> Self {
        let length = (2 * layout.unit_height() * layout.columns).next_power_of_two();
        Self { ring: vec![Context::PCM; length] }
    }

    #[inline(always)]
    fn at(&self, address: usize) -> &Context {
        static OUTSIDE: Context = Context::plain(NO_COUNT, NO_MODE);
        if address == Macroblocks::NOWHERE { &OUTSIDE } else { &self.ring[address & (self.ring.len() - 1)] }
    }

    #[inline(always)]
    pub fn set(&mut self, address: usize, context: &Context) {
        let last = self.ring.len() - 1;
        self.ring[address & last] = *context;
    }

    /// What a macroblock starts with.
    #[inline(always)]
    pub fn around(&self, macroblocks: &Macroblocks, neighbours: &Neighbours) -> Context {
        let mut context = Context { above: self.at(neighbours.above).above, left: self.at(neighbours.left[0]).left };
        if macroblocks.at(neighbours.above).is_field != neighbours.is_field {
            context.above.convert(neighbours.is_field);
        }
        if neighbours.left_pair != LeftPair::Alike {
            self.align_left(neighbours, &mut context.left);
        }
        context
    }

    fn align_left(&self, neighbours: &Neighbours, edge: &mut Edge) {
        for y in 0..4 {
            let beside = neighbours.left_of(y);
            let theirs = &self.at(beside.address).left;
            edge.counts[y] = theirs.counts[beside.row];
            edge.intra_modes[y] = theirs.intra_modes[beside.row];
            (0..2).for_each(|list| edge.differences[list][y] = theirs.differences[list][beside.row]);
            if y % 2 == 0 {
                (0..2).for_each(|list| edge.references[list][y / 2] = theirs.references[list][beside.row / 2]);
                [4, 6].into_iter().for_each(|first| edge.counts[first + y / 2] = theirs.counts[first + beside.row / 2]);
            }
        }
        edge.convert(neighbours.is_field);
    }
}

/// For the elements that a macroblock has one of.
#[derive(Clone, Copy)]
pub struct Increments<'a> {
    macroblocks: &'a Macroblocks,
    neighbours: &'a Neighbours,
}

impl<'a> Increments<'a> {
    #[inline(always)]
    pub fn new(macroblocks: &'a Macroblocks, neighbours: &'a Neighbours) -> Self {
        Self { macroblocks, neighbours }
    }

    #[inline(always)]
    fn count(&self, holds: impl Fn(&Macroblock) -> bool) -> usize {
        usize::from(holds(self.macroblocks.at(self.neighbours.left[0])))
            + usize::from(holds(self.macroblocks.at(self.neighbours.above)))
    }

    #[inline(always)]
    pub fn skip(&self) -> usize {
        self.count(|other| other.mode > Mode::Skip)
    }

    #[inline(always)]
    pub fn mb_type(&self, kind: Kind) -> usize {
        match kind {
            Kind::I => self.count(|other| other.mode > Mode::IntraBlocks),
            Kind::P => 0,
            Kind::B => self.count(|other| other.mode > Mode::Direct),
        }
    }

    #[inline(always)]
    pub fn transform_8x8(&self) -> usize {
        self.count(|other| other.transform_8x8)
    }

    #[inline(always)]
    pub fn chroma_mode(&self) -> usize {
        self.count(|other| other.chroma_mode != 0)
    }

    #[inline(always)]
    pub fn above_pattern(&self) -> Pattern {
        self.macroblocks.at(self.neighbours.above).pattern
    }

    #[inline(always)]
    pub fn left_pattern(&self) -> Pattern {
        let bit = |y: usize| {
            let beside = self.neighbours.left_of(y);
            u8::from(self.macroblocks.at(beside.address).pattern.has(beside.row | 1)) << (y + 1)
        };
        Pattern::new(bit(0) | bit(2), self.macroblocks.at(self.neighbours.left[0]).pattern.chroma())
    }
}
