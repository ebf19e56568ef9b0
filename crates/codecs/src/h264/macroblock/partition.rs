//! How a macroblock is divided. Positions within one count blocks of 4x4 samples.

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
