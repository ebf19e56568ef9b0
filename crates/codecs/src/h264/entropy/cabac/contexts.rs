//! Which contexts each element has (H.264 tables 9-34 and 9-39 to 9-43).

use super::tables::{LAST_8X8, SIGNIFICANT_8X8};
use crate::engine::Kind;
use crate::h264::entropy::residual::Category;
use crate::h264::macroblock::Pattern;

pub const I_TYPE: usize = 3;
pub const P_TYPE: usize = 14;
pub const P_SUB_TYPE: usize = 21;
pub const B_TYPE: usize = 27;
pub const B_SUB_TYPE: usize = 36;
/// Across and down.
pub const DIFFERENCE: [usize; 2] = [40, 47];
pub const REFERENCE: usize = 54;
pub const QP_DELTA: usize = 60;
pub const CHROMA_MODE: usize = 64;
pub const INTRA_MODE_IS_PREDICTED: usize = 68;
pub const INTRA_MODE: usize = 69;
pub const FIELD: usize = 70;
pub const TRANSFORM_8X8: usize = 399;

/// A vector difference of this size or more ends in an Exp-Golomb code, and so does a level of that size.
pub const DIFFERENCE_ESCAPE: u32 = 9;
pub const LEVEL_ESCAPE: u32 = 15;

#[inline(always)]
pub fn skip(kind: Kind) -> usize {
    if kind == Kind::B { 24 } else { 11 }
}

/// The bins of an intra `mb_type`.
pub struct IntraType {
    pub is_16x16: usize,
    pub has_luma: usize,
    pub has_chroma: usize,
    pub has_chroma_ac: usize,
    pub mode: [usize; 2],
}

impl IntraType {
    #[inline(always)]
    pub fn of(kind: Kind, increment: usize) -> Self {
        let suffix = |first: usize| Self {
            is_16x16: first,
            has_luma: first + 1,
            has_chroma: first + 2,
            has_chroma_ac: first + 2,
            mode: [first + 3; 2],
        };
        match kind {
            Kind::I => {
                Self { is_16x16: I_TYPE + increment, has_luma: 6, has_chroma: 7, has_chroma_ac: 8, mode: [9, 10] }
            }
            Kind::P => suffix(17),
            Kind::B => suffix(32),
        }
    }
}

/// For a quarter's bit of `coded_block_pattern`. `own` has the bits before it.
#[inline(always)]
pub fn luma_pattern(quarter: usize, own: Pattern, left: Pattern, above: Pattern) -> usize {
    let beside = if quarter % 2 == 1 { own } else { left }.has(quarter ^ 1);
    let over = if quarter >= 2 { own } else { above }.has(quarter ^ 2);
    73 + usize::from(!beside) + 2 * usize::from(!over)
}

/// For the bin that says whether the chroma pattern is at least `level`.
#[inline(always)]
pub fn chroma_pattern(level: u8, left: Pattern, above: Pattern) -> usize {
    73 + 4 * usize::from(level) + usize::from(left.chroma() >= level) + 2 * usize::from(above.chroma() >= level)
}

/// The contexts of a residual block.
#[derive(Clone, Copy)]
pub struct BlockContexts {
    pub is_coded: usize,
    significant: usize,
    last: usize,
    pub level: usize,
    is_8x8: bool,
    is_field: bool,
}

impl BlockContexts {
    #[inline(always)]
    pub fn of(category: Category, is_field: bool) -> Self {
        const SIGNIFICANT: [[u16; 6]; 2] = [[105, 120, 134, 149, 152, 402], [277, 292, 306, 321, 324, 436]];
        const LAST: [[u16; 6]; 2] = [[166, 181, 195, 210, 213, 417], [338, 353, 367, 382, 385, 451]];
        const LEVEL: [u16; 6] = [227, 237, 247, 257, 266, 426];
        let index = category as usize;
        Self {
            is_coded: 85 + 4 * index,
            significant: SIGNIFICANT[usize::from(is_field)][index].into(),
            last: LAST[usize::from(is_field)][index].into(),
            level: LEVEL[index].into(),
            is_8x8: category == Category::Luma8x8,
            is_field,
        }
    }

    #[inline(always)]
    pub fn significant(&self, position: usize) -> usize {
        let of_8x8 = || SIGNIFICANT_8X8[usize::from(self.is_field)][position % 64].into();
        self.significant + if self.is_8x8 { of_8x8() } else { position }
    }

    #[inline(always)]
    pub fn last(&self, position: usize) -> usize {
        self.last + if self.is_8x8 { LAST_8X8[position % 64].into() } else { position }
    }
}

/// What the levels so far in a block mean for the next: 0 to 3 count ones, and 4 to 7 count greater levels from one.
#[derive(Clone, Copy, Default)]
pub struct LevelHistory(pub u8);

impl LevelHistory {
    pub const COUNT: usize = 8;

    /// For the bin that says whether a level is greater than one.
    #[inline(always)]
    pub fn first_increment(self) -> usize {
        [1u8, 2, 3, 4, 0, 0, 0, 0][usize::from(self.0 % 8)].into()
    }

    #[inline(always)]
    pub fn later_increment(self) -> usize {
        [5u8, 5, 5, 5, 6, 7, 8, 9][usize::from(self.0 % 8)].into()
    }

    #[inline(always)]
    pub fn after(self, is_greater: bool) -> Self {
        const NEXT: [[u8; 8]; 2] = [[1, 2, 3, 3, 4, 5, 6, 7], [4, 4, 4, 4, 5, 6, 7, 7]];
        Self(NEXT[usize::from(is_greater)][usize::from(self.0 % 8)])
    }
}
