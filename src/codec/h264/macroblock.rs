//! What is known of a macroblock once it is parsed or chosen. Positions within one count blocks of 4x4 samples.

use super::dsp::Availability;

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

/// A rectangle of blocks that share their motion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    pub x: u8,
    pub y: u8,
    pub width: u8,
    pub height: u8,
}

impl Part {
    pub const WHOLE: Self = Self::new(0, 0, 4, 4);
    pub const ROWS: [Self; 2] = [Self::new(0, 0, 4, 2), Self::new(0, 2, 4, 2)];
    pub const COLUMNS: [Self; 2] = [Self::new(0, 0, 2, 4), Self::new(2, 0, 2, 4)];
    pub const QUARTERS: [Self; 4] =
        [Self::new(0, 0, 2, 2), Self::new(2, 0, 2, 2), Self::new(0, 2, 2, 2), Self::new(2, 2, 2, 2)];

    const fn new(x: u8, y: u8, width: u8, height: u8) -> Self {
        Self { x, y, width, height }
    }

    /// The quarter that it begins in.
    #[inline(always)]
    pub fn quarter(self) -> usize {
        quarter_of(self.x.into(), self.y.into())
    }

    /// The quarter that it ends in. With the first, that is all of them, but for a whole macroblock.
    #[inline(always)]
    pub fn last_quarter(self) -> usize {
        quarter_of((self.x + self.width - 1).into(), (self.y + self.height - 1).into())
    }
}

#[inline(always)]
pub fn quarter_of(x: usize, y: usize) -> usize {
    (y & 2) + (x >> 1 & 1)
}

/// The raster position of each 4x4 block, in coding order. It is its own inverse.
pub const CODING_ORDER: [u8; 16] = [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15];

/// The bits of a raster mask of 4x4 blocks that each quarter covers.
pub const QUARTER_BLOCKS: [u16; 4] = [0x0033, 0x00CC, 0x3300, 0xCC00];

/// How a quarter is divided, in the order of a P slice's `sub_mb_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Whole,
    Rows,
    Columns,
    Blocks,
}

impl Shape {
    /// Of a macroblock's partition, which only if it is a quarter can be divided.
    #[inline(always)]
    pub fn parts_of(self, whole: Part) -> impl Iterator<Item = Part> {
        self.parts(whole).map(move |part| if self == Self::Whole { whole } else { part })
    }

    #[inline(always)]
    pub fn parts(self, quarter: Part) -> impl Iterator<Item = Part> {
        const PARTS: [&[Part]; 4] = [
            &[Part::new(0, 0, 2, 2)],
            &[Part::new(0, 0, 2, 1), Part::new(0, 1, 2, 1)],
            &[Part::new(0, 0, 1, 2), Part::new(1, 0, 1, 2)],
            &[Part::new(0, 0, 1, 1), Part::new(1, 0, 1, 1), Part::new(0, 1, 1, 1), Part::new(1, 1, 1, 1)],
        ];
        PARTS[self as usize].iter().map(move |part| Part { x: part.x + quarter.x, y: part.y + quarter.y, ..*part })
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

/// What `mb_type` says, less the lists and the pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    /// Outside the picture or the slice.
    Unavailable,
    /// No slice gave it.
    Lost,
    Skip,
    Direct,
    /// 16x16, 16x8, 8x16 and 8x8.
    Whole,
    Rows,
    Columns,
    Quarters,
    /// Intra_4x4, or with the 8x8 transform Intra_8x8.
    IntraBlocks,
    Intra16x16,
    Pcm,
}

impl Mode {
    #[inline(always)]
    pub fn is_intra(self) -> bool {
        self >= Self::IntraBlocks
    }

    /// Its partitions, if it sends any motion.
    #[inline(always)]
    pub fn parts(self) -> &'static [Part] {
        match self {
            Self::Whole => &[Part::WHOLE],
            Self::Rows => &Part::ROWS,
            Self::Columns => &Part::COLUMNS,
            Self::Quarters => &Part::QUARTERS,
            _ => &[],
        }
    }
}

/// The intra prediction mode of each 4x4 or 8x8 block by its raster position; or at 0, that of all 16x16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IntraModes(u64);

impl IntraModes {
    #[inline(always)]
    pub fn get(self, block: usize) -> u8 {
        (self.0 >> (4 * block) & 15) as u8
    }

    #[inline(always)]
    pub fn set(&mut self, block: usize, mode: u8) {
        self.0 = self.0 & !(15 << (4 * block)) | u64::from(mode) << (4 * block);
    }
}

/// `coded_block_pattern`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pattern(pub u8);

impl Pattern {
    pub const CHROMA_DC: u8 = 1;
    pub const CHROMA_AC: u8 = 2;

    #[inline(always)]
    pub const fn new(luma: u8, chroma: u8) -> Self {
        Self(luma | chroma << 4)
    }

    /// A bit for each quarter.
    #[inline(always)]
    pub fn luma(self) -> u8 {
        self.0 & 15
    }

    #[inline(always)]
    pub fn chroma(self) -> u8 {
        self.0 >> 4
    }

    #[inline(always)]
    pub fn has(self, quarter: usize) -> bool {
        self.0 >> quarter & 1 == 1
    }
}

/// A level that is not zero, at its slot in `Coefficients`. For I_PCM, a sample at its place in `Pixels`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    pub value: i16,
    pub slot: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Macroblock {
    pub motion: Motion,
    pub mode: Mode,
    /// In a field picture, all are.
    pub is_field: bool,
    pub transform_8x8: bool,
    pub pattern: Pattern,
    /// As deblocking sees it: inherited if there is no residual, and zero for I_PCM.
    pub qp: u8,
    /// A bit for each quarter that is predicted in direct mode, if it is in `Quarters`.
    pub direct_quarters: u8,
    pub chroma_mode: u8,
    /// The neighbours that intra prediction may read.
    pub available: Availability,
    pub intra_modes: IntraModes,
    /// A bit for each 4x4 luma block, in raster order, whose transform block has levels.
    pub coded_blocks: u16,
    pub slice: u16,
    /// Where its `FineVectors` are, if it has any.
    pub fine_index: u16,
    /// Its levels in the picture's list: luma, then chroma.
    pub first_level: u32,
    pub luma_levels: u16,
    pub chroma_levels: u8,
    pub residual_bits: u16,
}

impl Macroblock {
    pub const BLANK: Self = Self {
        motion: Motion::uniform(Prediction::NONE),
        mode: Mode::Lost,
        is_field: false,
        transform_8x8: false,
        pattern: Pattern(0),
        qp: 0,
        direct_quarters: 0,
        chroma_mode: 0,
        available: Availability::NONE,
        intra_modes: IntraModes(0),
        coded_blocks: 0,
        slice: 0,
        fine_index: 0,
        first_level: 0,
        luma_levels: 0,
        chroma_levels: 0,
        residual_bits: 0,
    };

    /// Whether it sends `mb_qp_delta` and a residual.
    #[inline(always)]
    pub fn has_residual(&self) -> bool {
        self.pattern.0 != 0 || self.mode == Mode::Intra16x16
    }

    /// Whether the motion of an inter macroblock leaves room for the 8x8 transform.
    #[inline(always)]
    pub fn allows_8x8(&self, direct_8x8_inference: bool) -> bool {
        let has_direct = matches!(self.mode, Mode::Skip | Mode::Direct) || self.direct_quarters != 0;
        !self.motion.is_fine() && (direct_8x8_inference || !has_direct)
    }
}

/// Stands for every neighbour that is not there. Its pattern is what CABAC's contexts assume of one.
static OUTSIDE: Macroblock = Macroblock {
    mode: Mode::Unavailable,
    motion: Motion::uniform(Prediction { references: [UNAVAILABLE; 2], ..Prediction::NONE }),
    pattern: Pattern::new(15, 0),
    ..Macroblock::BLANK
};

/// A picture's macroblocks, in raster order.
#[derive(Default)]
pub struct Macroblocks {
    pub all: Vec<Macroblock>,
    pub fine: Vec<FineVectors>,
}

impl Macroblocks {
    /// The address of a neighbour that is not there.
    pub const NOWHERE: usize = usize::MAX;

    /// All lost so far.
    pub fn new(count: usize, is_field: bool) -> Self {
        Self { all: vec![Macroblock { is_field, ..Macroblock::BLANK }; count], fine: Vec::new() }
    }

    #[inline(always)]
    pub fn at(&self, address: usize) -> &Macroblock {
        self.all.get(address).unwrap_or(&OUTSIDE)
    }

    /// Of no meaning unless its motion is fine.
    #[inline(always)]
    pub fn fine_of(&self, macroblock: &Macroblock) -> &FineVectors {
        self.fine.get(usize::from(macroblock.fine_index)).unwrap_or(&NO_FINE_VECTORS)
    }

    #[inline(always)]
    pub fn set(&mut self, address: usize, macroblock: &Macroblock, fine: &FineVectors) {
        self.all[address] = *macroblock;
        if macroblock.motion.is_fine() {
            self.all[address].fine_index = self.fine.len() as u16;
            self.fine.push(*fine);
        }
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&self.all[..]) + size_of_val(&self.fine[..])
    }
}
