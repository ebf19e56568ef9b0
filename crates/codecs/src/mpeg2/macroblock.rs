//! A macroblock's modes, vectors and coefficients: what the parser finds and the encoder decides.

pub use super::coefficient::Coefficient;
use super::syntax::PictureHeader;
pub use super::vlc::codes::{BACKWARD, FORWARD};
use crate::picture::Geometry;

/// In half samples. A field vector's `y` counts field lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Vector {
    pub x: i16,
    pub y: i16,
}

/// How a macroblock is divided for prediction (H.262 tables 6-17 and 6-18).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Partition {
    /// One vector: frame prediction in a frame picture, field prediction in a field picture.
    #[default]
    Whole,
    /// Two vectors: one for each field in a frame picture, one for each 16x8 half in a field picture.
    Split,
    DualPrime,
}

/// How a macroblock is predicted. Unused vectors and selectors are zero, so that equal predictions compare equal.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Motion {
    /// By direction, then part. Dual prime keeps its differential as the second part.
    pub vectors: [[Vector; 2]; 2],
    /// `FORWARD` and `BACKWARD`; neither for an intra macroblock.
    pub directions: u8,
    pub partition: Partition,
    /// `motion_vertical_field_select`, in bit `2 * direction + part`.
    pub fields: u8,
}

/// With no early exit, which would be a branch that nobody can predict.
impl PartialEq for Motion {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let mut difference = u32::from(self.directions ^ other.directions)
            | u32::from(self.partition as u8 ^ other.partition as u8)
            | u32::from(self.fields ^ other.fields);
        for at in 0..4 {
            let bits = |vector: Vector| u32::from(vector.x as u16) | u32::from(vector.y as u16) << 16;
            difference |= bits(self.vectors[at / 2][at % 2]) ^ bits(other.vectors[at / 2][at % 2]);
        }
        difference == 0
    }
}

impl Motion {
    pub const INTRA: Self =
        Self { vectors: [[Vector { x: 0, y: 0 }; 2]; 2], directions: 0, partition: Partition::Whole, fields: 0 };

    /// One vector for each direction, from the frame or from the field of the picture's own parity.
    #[inline(always)]
    pub fn whole(header: &PictureHeader, directions: u8, vectors: [Vector; 2]) -> Self {
        let mut motion = Self { directions, ..Self::INTRA };
        for (direction, vector) in vectors.into_iter().enumerate() {
            if motion.uses(direction) {
                motion.vectors[direction][0] = vector;
                motion.fields |= header.parity() << (2 * direction);
            }
        }
        motion
    }

    /// A copy of the same place in the forward reference: what a P picture's skipped macroblock is.
    #[inline(always)]
    pub fn still(header: &PictureHeader) -> Self {
        Self::whole(header, FORWARD, Default::default())
    }

    #[inline(always)]
    pub fn is_intra(&self) -> bool {
        self.directions == 0
    }

    #[inline(always)]
    pub fn uses(&self, direction: usize) -> bool {
        self.directions >> direction & 1 == 1
    }

    #[inline(always)]
    pub fn field(&self, direction: usize, part: usize) -> u8 {
        self.fields >> (2 * direction + part) & 1
    }

    /// Vectors coded for each direction.
    #[inline(always)]
    pub fn parts(&self) -> usize {
        1 + usize::from(self.partition == Partition::Split)
    }

    /// The same, with only the given directions.
    pub fn only(mut self, directions: u8) -> Self {
        self.directions &= directions;
        for direction in 0..2 {
            if !self.uses(direction) {
                self.vectors[direction] = Default::default();
                self.fields &= !(3 << (2 * direction));
            }
        }
        self
    }

    /// Whether it has a vector for each field of a frame picture.
    #[inline(always)]
    pub fn is_by_fields(&self, header: &PictureHeader) -> bool {
        self.partition == Partition::Split && header.is_frame()
    }

    /// One frame vector for each direction, between those of a frame picture's two fields.
    #[inline(always)]
    pub fn merged(self, header: &PictureHeader) -> Self {
        let mean = |direction: usize| {
            let [top, bottom] = self.vectors[direction];
            let limit = 8 << header.f_code[direction][1].min(9);
            Vector { x: (top.x + bottom.x) / 2, y: (top.y + bottom.y).clamp(-limit, limit - 1) }
        };
        Self::whole(header, self.directions, [mean(0), mean(1)])
    }

    /// The same, with vectors that leave the picture pulled back into it, as H.262 7.6.3.8 demands.
    #[inline(always)]
    pub fn confined(mut self, place: Place, header: &PictureHeader, geometry: Geometry) -> Self {
        let column = place.column as i16;
        let row = place.row as i16;
        let right = geometry.columns as i16 - 1 - column;
        let below = header.structure.rows_of(geometry) as i16 - 1 - row;
        let height = if header.is_frame() && self.partition != Partition::Whole { 16 } else { 32 };
        let half = if !header.is_frame() && self.partition == Partition::Split { 16 } else { 0 };
        let parts = self.parts();
        for vectors in &mut self.vectors {
            for (vector, (up, down)) in vectors.iter_mut().zip([(0, half), (half, 0)]).take(parts) {
                vector.x = vector.x.max(-32 * column).min(32 * right);
                vector.y = vector.y.max(-height * row - up).min(height * below + down);
            }
        }
        self
    }
}

/// Where a macroblock is in its picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub column: usize,
    pub row: usize,
}

/// The vector predictors of a slice (H.262 7.6.3), which the parser and the writer must keep alike.
#[derive(Clone, Copy, Default)]
pub struct Predictors([[Vector; 2]; 2]);

impl Predictors {
    /// `halved`: the vector is a field's, in a frame picture.
    #[inline(always)]
    pub fn get(&self, direction: usize, part: usize, halved: bool) -> Vector {
        let vector = self.0[direction][part];
        Vector { x: vector.x, y: vector.y >> u8::from(halved) }
    }

    #[inline(always)]
    pub fn update(&mut self, motion: &Motion, halved: bool) {
        for direction in 0..2 {
            if motion.uses(direction) {
                let vectors = &motion.vectors[direction];
                self.0[direction] = [vectors[0], vectors[motion.parts() - 1]]
                    .map(|vector| Vector { x: vector.x, y: vector.y << u8::from(halved) });
            }
        }
    }

    /// What a B picture's skipped macroblock is, after one that used `directions` (H.262 7.6.6).
    #[inline(always)]
    pub fn motion(&self, header: &PictureHeader, directions: u8) -> Motion {
        Motion::whole(header, directions, [self.0[0][0], self.0[1][0]])
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Macroblock {
    pub motion: Motion,
    /// Where its coefficients start in the picture's list. They go by block, then by scan position.
    pub first: u32,
    pub count: u16,
    /// What its coefficients took in the source.
    pub coefficient_bits: u16,
    /// Zero where no stream gave this macroblock: it was lost, or the picture is our own.
    pub quantiser_scale: u8,
    pub field_dct: bool,
    /// Bit `n` is set if block `n` is coded.
    pub pattern: u8,
    /// Bit `n` is set if mismatch control toggles the last coefficient of block `n`.
    pub mismatch: u8,
}

impl Macroblock {
    /// What stands for one that no slice gave: a copy from the forward reference.
    pub fn lost(header: &PictureHeader) -> Self {
        Self { motion: Motion::still(header), ..Self::default() }
    }
}
