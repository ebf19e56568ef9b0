//! The order of a macroblock's residual blocks (H.264 7.3.5.3), for reading and writing alike.

use super::context::{Context, NO_COUNT};
use crate::h264::dsp::Coefficients;
use crate::h264::macroblock::{CODING_ORDER, Macroblock, Mode, Pattern, QUARTER_BLOCKS};
use crate::h264::scan::{CHROMA_DC_SLOTS, Scan};

/// `ctxBlockCat`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Category {
    LumaDc,
    LumaAc,
    Luma4x4,
    ChromaDc,
    ChromaAc,
    Luma8x8,
}

impl Category {
    pub const ALL: [Self; 6] =
        [Self::LumaDc, Self::LumaAc, Self::Luma4x4, Self::ChromaDc, Self::ChromaAc, Self::Luma8x8];

    /// `maxNumCoeff`.
    #[inline(always)]
    pub fn length(self) -> usize {
        match self {
            Self::ChromaDc => 4,
            Self::LumaAc | Self::ChromaAc => 15,
            Self::LumaDc | Self::Luma4x4 => 16,
            Self::Luma8x8 => 64,
        }
    }
}

/// How many values `Block::index` has.
pub const BLOCKS: usize = 27;

#[derive(Clone, Copy)]
pub struct Block {
    pub category: Category,
    /// Luma blocks by their raster position, chroma blocks from 16, and DC blocks from 24.
    pub index: usize,
    pub is_field: bool,
    /// Its first slot in `Coefficients`, and from there the slot of each position in its scan.
    pub origin: usize,
    pub scan: &'static [u8],
}

impl Block {
    /// At a raster position. An AC block's scan leaves out the DC.
    #[inline(always)]
    pub fn luma(category: Category, index: usize, is_field: bool) -> Self {
        let scans = Scan::of(is_field);
        let scan = match category {
            Category::Luma8x8 => &scans.large[..],
            Category::LumaAc => &scans.small[1..],
            _ => &scans.small[..],
        };
        Self { category, index, is_field, origin: Coefficients::luma_origin(index), scan }
    }

    #[inline(always)]
    pub fn luma_dc(is_field: bool) -> Self {
        Self { category: Category::LumaDc, index: 24, is_field, origin: 0, scan: &Scan::of(is_field).luma_dc }
    }

    #[inline(always)]
    pub fn chroma_dc(component: usize, is_field: bool) -> Self {
        let origin = Coefficients::chroma_origin(component, 0);
        Self { category: Category::ChromaDc, index: 25 + component, is_field, origin, scan: &CHROMA_DC_SLOTS }
    }

    #[inline(always)]
    pub fn chroma_ac(component: usize, block: usize, is_field: bool) -> Self {
        let origin = Coefficients::chroma_origin(component, block);
        let scan = &Scan::of(is_field).small[1..];
        Self { category: Category::ChromaAc, index: 16 + 4 * component + block, is_field, origin, scan }
    }

    #[inline(always)]
    pub fn slot(&self, position: usize) -> usize {
        self.origin + usize::from(self.scan[position])
    }
}

/// The levels in the blocks to the left of one and above it.
#[derive(Clone, Copy)]
pub struct Counts {
    left: u8,
    above: u8,
    is_intra: bool,
}

impl Counts {
    /// CAVLC's `nC`.
    #[inline(always)]
    pub fn expected(self) -> u8 {
        let sum = self.left + self.above;
        if sum < NO_COUNT { sum.div_ceil(2) } else { sum % NO_COUNT }
    }

    /// For CABAC's `coded_block_flag`. A block that is not there counts as coded beside an intra one.
    #[inline(always)]
    pub fn increment(self) -> usize {
        let mask = if self.is_intra { u8::MAX } else { NO_COUNT - 1 };
        usize::from(self.left & mask != 0) + 2 * usize::from(self.above & mask != 0)
    }
}

/// Gives each block that is sent to `code`, which returns its count of levels. Returns the macroblock's `coded_blocks`.
///
/// CAVLC gets an 8x8 block as four of 16 positions, each with the index of one of its 4x4 blocks.
#[inline(always)]
pub fn walk_residual(
    macroblock: &Macroblock,
    is_cabac: bool,
    context: &mut Context,
    mut code: impl FnMut(Block, Counts) -> u8,
) -> u16 {
    const LUMA_DC: usize = 8;
    let pattern = macroblock.pattern;
    let is_field = macroblock.is_field;
    let is_intra = macroblock.mode.is_intra();
    let above = &mut context.above.counts;
    let left = &mut context.left.counts;
    let mut dc_counts = [0; 4];
    if macroblock.mode == Mode::Intra16x16 {
        let at = if is_cabac { LUMA_DC } else { 0 };
        dc_counts[0] = code(Block::luma_dc(is_field), Counts { left: left[at], above: above[at], is_intra });
    }
    let mut coded_blocks = 0;
    for (quarter, blocks) in CODING_ORDER.as_chunks::<4>().0.iter().enumerate() {
        let x = 2 * (quarter % 2);
        let y = quarter & 2;
        if !pattern.has(quarter) {
            above[x..x + 2].fill(0);
            left[y..y + 2].fill(0);
            continue;
        }
        if macroblock.transform_8x8 && is_cabac {
            code(Block::luma(Category::Luma8x8, 4 * y + x, is_field), Counts { left: 0, above: 0, is_intra });
            above[x..x + 2].fill(1);
            left[y..y + 2].fill(1);
            coded_blocks |= QUARTER_BLOCKS[quarter];
            continue;
        }
        for (part, &index) in blocks.iter().enumerate() {
            let index = usize::from(index) % 16;
            let category = if macroblock.mode == Mode::Intra16x16 { Category::LumaAc } else { Category::Luma4x4 };
            let mut block = Block::luma(category, index, is_field);
            let mut covered = 1 << index;
            if !is_cabac && macroblock.transform_8x8 {
                let scan = &Scan::of(is_field).interleaved[part];
                block =
                    Block { category: Category::Luma8x8, origin: Coefficients::luma_origin(4 * y + x), scan, ..block };
                covered = QUARTER_BLOCKS[quarter];
            }
            let count = code(block, Counts { left: left[index / 4], above: above[index % 4], is_intra });
            left[index / 4] = count;
            above[index % 4] = count;
            coded_blocks |= if count > 0 { covered } else { 0 };
        }
    }
    if pattern.chroma() >= Pattern::CHROMA_DC {
        for component in 0..2 {
            let at = LUMA_DC + 1 + component;
            let counts = Counts { left: left[at], above: above[at], is_intra };
            dc_counts[1 + component] = code(Block::chroma_dc(component, is_field), counts);
        }
    }
    above[LUMA_DC..].copy_from_slice(&dc_counts);
    left[LUMA_DC..].copy_from_slice(&dc_counts);
    if pattern.chroma() >= Pattern::CHROMA_AC {
        for index in 0..8 {
            let component = index / 4;
            let block = index % 4;
            let x = 4 + 2 * component + block % 2;
            let y = 4 + 2 * component + block / 2;
            let count =
                code(Block::chroma_ac(component, block, is_field), Counts { left: left[y], above: above[x], is_intra });
            left[y] = count;
            above[x] = count;
        }
    } else {
        above[4..8].fill(0);
        left[4..8].fill(0);
    }
    coded_blocks
}
