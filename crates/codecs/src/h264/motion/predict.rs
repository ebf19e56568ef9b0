//! Predicts a vector from those around it (H.264 8.4.1.1 and 8.4.1.3).

use crate::h264::macroblock::{
    CODING_ORDER, FineVectors, Macroblocks, Motion, Part, Prediction, UNAVAILABLE, UNUSED, Vector, quarter_of,
};
use crate::h264::neighbours::{LeftBlock, Neighbours};

/// One list's motion of a neighbouring block.
#[derive(Clone, Copy)]
struct Candidate {
    reference: i8,
    vector: Vector,
}

/// The blocks to the left (A), above (B), and above to the right or else to the left (C).
#[derive(Clone, Copy)]
pub struct Candidates {
    left: Candidate,
    above: Candidate,
    corner: Candidate,
}

impl Candidates {
    #[inline(always)]
    pub fn median(&self, reference: i8) -> Vector {
        let Self { left, above, corner } = *self;
        let middle = |a: i16, b: i16, c: i16| a.max(b).min(a.min(b).max(c));
        let median = Vector {
            x: middle(left.vector.x, above.vector.x, corner.vector.x),
            y: middle(left.vector.y, above.vector.y, corner.vector.y),
        };
        let is_alone = (above.reference == UNAVAILABLE) & (corner.reference == UNAVAILABLE);
        let matching = usize::from((left.reference == reference) | is_alone)
            | usize::from(above.reference == reference) << 1
            | usize::from(corner.reference == reference) << 2;
        [median, left.vector, above.vector, median, corner.vector, median, median, median][matching]
    }

    /// The least index in use, for spatial direct prediction.
    #[inline(always)]
    pub fn nearest_reference(&self) -> i8 {
        let least = (self.left.reference as u8).min(self.above.reference as u8).min(self.corner.reference as u8);
        (least as i8).max(UNUSED)
    }
}

/// A macroblock's neighbours, with their motion.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub macroblocks: &'a Macroblocks,
    pub neighbours: &'a Neighbours,
}

impl Surroundings<'_> {
    /// A block of another macroblock, in our own frame or field units.
    #[inline(always)]
    fn outer(&self, list: usize, address: usize, x: usize, y: usize) -> Candidate {
        let macroblock = self.macroblocks.at(address);
        let quarter = &macroblock.motion.quarters[quarter_of(x, y)];
        let mut reference = quarter.references[list];
        let mut vector = quarter.vectors[list];
        if macroblock.motion.is_fine() {
            vector = macroblock.motion.vector(self.macroblocks.fine_of(macroblock), list, x, y);
        }
        if macroblock.is_field != self.neighbours.is_field && reference >= 0 {
            if macroblock.is_field {
                reference >>= 1;
                vector.y = vector.y.wrapping_mul(2);
            } else {
                reference <<= 1;
                vector.y /= 2;
            }
        }
        Candidate { reference, vector }
    }

    #[inline(always)]
    fn beside(&self, list: usize, block: LeftBlock) -> Candidate {
        self.outer(list, block.address, 3, block.row)
    }

    /// For a whole macroblock.
    #[inline(always)]
    pub fn candidates(&self, list: usize) -> Candidates {
        let neighbours = self.neighbours;
        Candidates {
            left: self.beside(list, neighbours.left_of(0)),
            above: self.outer(list, neighbours.above, 0, 3),
            corner: match neighbours.above_right {
                Macroblocks::NOWHERE => self.beside(list, neighbours.above_left_of(0)),
                address => self.outer(list, address, 0, 3),
            },
        }
    }

    /// For a partition of `motion`, in which all references and the earlier vectors are set.
    #[inline(always)]
    pub fn predict(&self, motion: &Motion, fine: &FineVectors, list: usize, part: Part) -> Vector {
        let neighbours = self.neighbours;
        let x = usize::from(part.x);
        let y = usize::from(part.y);
        let right = x + usize::from(part.width);
        let inner = |x: usize, y: usize| Candidate {
            reference: motion.quarters[quarter_of(x, y)].references[list],
            vector: motion.vector(fine, list, x, y),
        };
        let left = if x > 0 { inner(x - 1, y) } else { self.beside(list, neighbours.left_of(y)) };
        let above = if y > 0 { inner(x, y - 1) } else { self.outer(list, neighbours.above, x, 3) };
        let above_right = if right < 4 { neighbours.above } else { neighbours.above_right };
        let corner = if y == 0 && above_right != Macroblocks::NOWHERE {
            self.outer(list, above_right, right % 4, 3)
        } else if y > 0 && right < 4 && CODING_ORDER[(4 * y - 4 + right) % 16] < CODING_ORDER[(4 * y + x) % 16] {
            inner(right, y - 1)
        } else if x == 0 {
            self.beside(list, neighbours.above_left_of(y))
        } else if y == 0 {
            self.outer(list, neighbours.above, x - 1, 3)
        } else {
            inner(x - 1, y - 1)
        };
        let reference = motion.quarters[part.quarter()].references[list];
        let favoured = match (part.width, part.height) {
            (4, 2) => Some(if y == 0 { above } else { left }),
            (2, 4) => Some(if x == 0 { left } else { corner }),
            _ => None,
        };
        match favoured {
            Some(candidate) if candidate.reference == reference => candidate.vector,
            _ => Candidates { left, above, corner }.median(reference),
        }
    }

    /// Of P_Skip.
    #[inline(always)]
    pub fn skipped(&self) -> Prediction {
        let stops = |candidate: Candidate| {
            (candidate.reference == UNAVAILABLE) | ((candidate.reference == 0) & (candidate.vector == Vector::ZERO))
        };
        if stops(self.beside(0, self.neighbours.left_of(0))) | stops(self.outer(0, self.neighbours.above, 0, 3)) {
            return Prediction::STILL;
        }
        Prediction::forward(self.candidates(0).median(0))
    }
}
