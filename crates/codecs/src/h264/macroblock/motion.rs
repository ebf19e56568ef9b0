//! A macroblock's motion, in absolute vectors.

use super::partition::{Mode, Part, Shape, quarter_of};

/// In quarter samples.
#[derive(Clone, Copy, Debug, Default, Eq)]
#[repr(C)]
pub struct Vector {
    pub x: i16,
    pub y: i16,
}

impl Vector {
    pub const ZERO: Self = Self { x: 0, y: 0 };

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self { x: self.x.wrapping_add(other.x), y: self.y.wrapping_add(other.y) }
    }

    #[inline(always)]
    pub fn minus(self, other: Self) -> Self {
        Self { x: self.x.wrapping_sub(other.x), y: self.y.wrapping_sub(other.y) }
    }

    /// Across or down, whichever is further.
    #[inline(always)]
    pub fn distance(self, other: Self) -> u16 {
        self.x.abs_diff(other.x).max(self.y.abs_diff(other.y))
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        u32::from(self.x as u16) | u32::from(self.y as u16) << 16
    }
}

impl PartialEq for Vector {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.bits() == other.bits()
    }
}

/// The reference index of a list that a block does not use.
pub const UNUSED: i8 = -1;
/// That of a block outside the picture or the slice.
pub const UNAVAILABLE: i8 = -2;

/// A block's motion, by list. The vector of an unused list is zero.
#[derive(Clone, Copy, Debug, Eq)]
#[repr(C)]
pub struct Prediction {
    pub vectors: [Vector; 2],
    pub references: [i8; 2],
}

impl Prediction {
    pub const NONE: Self = Self { vectors: [Vector::ZERO; 2], references: [UNUSED; 2] };
    /// The first reference, unmoved.
    pub const STILL: Self = Self::forward(Vector::ZERO);

    pub const fn forward(vector: Vector) -> Self {
        Self { vectors: [vector, Vector::ZERO], references: [0, UNUSED] }
    }

    #[inline(always)]
    pub fn uses(&self, list: usize) -> bool {
        self.references[list] >= 0
    }
}

/// Without a branch for each field.
impl PartialEq for Prediction {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let vectors = |own: &Self| u64::from(own.vectors[0].bits()) | u64::from(own.vectors[1].bits()) << 32;
        let references = |own: &Self| u16::from_le_bytes(own.references.map(|index| index as u8));
        (vectors(self) ^ vectors(other)) | u64::from(references(self) ^ references(other)) == 0
    }
}

/// The vector of each block in raster order, by list. Divided quarters are rare, so these are kept apart.
pub type FineVectors = [[Vector; 16]; 2];

pub static NO_FINE_VECTORS: FineVectors = [[Vector::ZERO; 16]; 2];

#[derive(Clone, Copy, Debug)]
pub struct Motion {
    /// A divided quarter has the vectors of one of its blocks here.
    pub quarters: [Prediction; 4],
    pub shapes: [Shape; 4],
    /// All its blocks move alike.
    pub is_uniform: bool,
}

impl Motion {
    #[inline(always)]
    pub const fn uniform(prediction: Prediction) -> Self {
        Self { quarters: [prediction; 4], shapes: [Shape::Whole; 4], is_uniform: true }
    }

    /// Whether it has `FineVectors`.
    #[inline(always)]
    pub fn is_fine(&self) -> bool {
        u32::from_ne_bytes(self.shapes.map(|shape| shape as u8)) != 0
    }

    /// Call it once all vectors are set.
    #[inline(always)]
    pub fn note_uniformity(&mut self) {
        let [a, b, c, d] = &self.quarters;
        self.is_uniform = (a == b) & (a == c) & (a == d) & !self.is_fine();
    }

    /// Whether both are known to predict alike.
    #[inline(always)]
    pub fn is_same(&self, other: &Self) -> bool {
        if self.is_uniform & other.is_uniform {
            return self.quarters[0] == other.quarters[0];
        }
        self.quarters == other.quarters && !self.is_fine() && !other.is_fine()
    }

    #[inline(always)]
    pub fn vector(&self, fine: &FineVectors, list: usize, x: usize, y: usize) -> Vector {
        let quarter = quarter_of(x, y);
        if self.shapes[quarter] == Shape::Whole {
            self.quarters[quarter].vectors[list]
        } else {
            fine[list][(4 * y + x) % 16]
        }
    }

    #[inline(always)]
    pub fn prediction(&self, fine: &FineVectors, x: usize, y: usize) -> Prediction {
        let quarter = quarter_of(x, y);
        let mut prediction = self.quarters[quarter];
        if self.shapes[quarter] != Shape::Whole {
            prediction.vectors = [fine[0][(4 * y + x) % 16], fine[1][(4 * y + x) % 16]];
        }
        prediction
    }

    #[inline(always)]
    pub fn set_vector(&mut self, fine: &mut FineVectors, list: usize, part: Part, vector: Vector) {
        self.quarters[part.quarter()].vectors[list] = vector;
        self.quarters[part.last_quarter()].vectors[list] = vector;
        if self.shapes[part.quarter()] != Shape::Whole {
            for y in [part.y, part.y + part.height - 1] {
                for x in [part.x, part.x + part.width - 1] {
                    fine[list][usize::from(4 * y + x) % 16] = vector;
                }
            }
        }
    }

    /// The fewest partitions that can say it.
    #[inline(always)]
    pub fn simplest_mode(&self) -> Mode {
        let [a, b, c, d] = &self.quarters;
        match () {
            () if self.is_uniform => Mode::Whole,
            () if self.is_fine() => Mode::Quarters,
            () if (a == b) & (c == d) => Mode::Rows,
            () if (a == c) & (b == d) => Mode::Columns,
            () => Mode::Quarters,
        }
    }
}
